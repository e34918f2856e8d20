"""Installs MediaWiki, and uses it through its web API and its maintenance scripts.

Arguments: MediaWiki's folder, a folder for the wiki's files, and the URL of the web server.
"""

import json
import re
import secrets
import subprocess
import sys
from http.cookies import SimpleCookie
from pathlib import Path
from urllib.parse import urlencode, urlsplit
from urllib.request import ProxyHandler, Request, build_opener

SOURCE, FOLDER, URL = Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3]
SETTINGS = FOLDER / "LocalSettings.php"
ADMIN_PASSWORD = "Administrator-63"

# Mail goes to a file. The tests fail logins on purpose, so nothing is throttled.
TEST_SETTINGS = """
$wgCacheDirectory = __DIR__ . '/cache';
$wgDBerrorLog = false;
$wgDebugLogGroups = [];
$wgShowExceptionDetails = true;
$wgPingback = false;
$wgJobRunRate = 0;
$wgPasswordAttemptThrottle = [];
$wgRateLimits = [];
$wgGroupPermissions['auditors']['deletedhistory'] = true;
$wgHooks['AlternateUserMailer'][] = function ( $headers, $to, $from, $subject, $body ) {
    file_put_contents( __DIR__ . '/mail.txt', $body );
    return false;
};
"""


class Browser:
    def __init__(self, cookies=None):
        self.cookies = dict(cookies or {})

    def call(self, **parameters):
        form = urlencode({"format": "json", "formatversion": 2, **parameters}).encode()
        cookies = "; ".join(f"{name}={value}" for name, value in self.cookies.items())
        with build_opener(ProxyHandler({})).open(Request(f"{URL}/api.php", form, {"Cookie": cookies})) as response:
            for header in response.headers.get_all("Set-Cookie", []):
                self.cookies |= {name: cookie.value for name, cookie in SimpleCookie(header).items()}
            return json.load(response)

    def token(self, kind="csrf"):
        return self.call(action="query", meta="tokens", type=kind)["query"]["tokens"][f"{kind}token"]

    def change(self, **parameters):
        answer = self.call(token=self.token(), **parameters)
        assert "error" not in answer, answer
        return answer

    def log_in(self, name, password):
        """Returns PASS, FAIL, or UI if the password is right but must be changed."""
        form = {"username": name, "password": password, "rememberMe": 1}
        answer = self.call(action="clientlogin", loginreturnurl=URL, logintoken=self.token("login"), **form)
        return answer["clientlogin"]["status"]

    def log_in_as_bot(self, name, password):
        answer = self.call(action="login", lgname=name, lgpassword=password, lgtoken=self.token("login"))
        return answer["login"]["result"] == "Success"

    def is_logged_in(self):
        return self.call(action="query", meta="userinfo")["query"]["userinfo"]["id"] != 0


def maintenance(script, *arguments):
    subprocess.run(["php", SOURCE / "maintenance" / script, *arguments], stdout=subprocess.PIPE, check=True)


def logged_in(name, password):
    browser = Browser()
    return browser if browser.log_in(name, password) == "PASS" else None


def install(database_url, prefix, cache):
    database = urlsplit(database_url)
    if database.scheme == "sqlite":
        file = Path(database.path)
        options = {"dbtype": "sqlite", "dbpath": file.parent, "dbname": file.stem}
    else:
        options = {"dbtype": database.scheme, "dbname": database.path[1:], "dbuser": database.username, "dbprefix": prefix}
        if database.scheme == "postgres":
            options |= {"dbserver": database.hostname, "dbport": database.port}
        else:
            options |= {"dbserver": f"{database.hostname}:{database.port}"}
    options |= {"confpath": FOLDER, "server": URL, "scriptpath": "/", "skins": "Vector", "pass": ADMIN_PASSWORD}
    maintenance("install.php", *(f"--{name}={value}" for name, value in options.items()), "Tests", "Admin")
    with SETTINGS.open("a") as settings:
        settings.write(f"{TEST_SETTINGS}$wgMainCacheType = {cache};\n")


def logs_in(name, password):
    return Browser().log_in(name, password) != "FAIL"


def temporary_password(name):
    """Any mail counts, whatever its address: a mail server may deliver a spoilt one."""
    mail = FOLDER / "mail.txt"
    mail.unlink(missing_ok=True)
    visitor = Browser()
    visitor.call(action="resetpassword", user=name, token=visitor.token())
    # The mail is sent after the response. The server takes one request at a time, so this waits for it.
    visitor.token()
    if not mail.exists():
        return None
    return re.search(r"Temporary password:\s+(\S+)", mail.read_text())[1]


def bot_password(name):
    application, password = secrets.token_hex(4), secrets.token_hex(16).replace("0", "g")
    maintenance("createBotPassword.php", f"--appid={application}", "--grants=basic", name, password)
    return [f"{name}@{application}", password]


def credential(kind, name, password):
    if kind == "reset":
        temporary = temporary_password(name)
        return temporary and [name, temporary]
    browser = logged_in(name, password)
    if not browser:
        return None
    match kind:
        case "session":
            return {key: value for key, value in browser.cookies.items() if not key.endswith("Token")}
        case "remember-me":
            return {key: value for key, value in browser.cookies.items() if not key.endswith("_session")}
        case "bot-password":
            return bot_password(name)
        case "bot-session":
            bot = Browser()
            assert bot.log_in_as_bot(*bot_password(name))
            return bot.cookies
        case "watchlist-token":
            token = secrets.token_hex(20)
            browser.change(action="options", optionname="watchlisttoken", optionvalue=token)
            return [name, token]
    raise ValueError(kind)


def issue(kind, name, password):
    issued = credential(kind, name, password)
    return issued and json.dumps(issued)


def accepts(kind, issued):
    issued = json.loads(issued)
    match kind:
        case "reset":
            return logs_in(*issued)
        case "bot-password":
            return Browser().log_in_as_bot(*issued)
        case "watchlist-token":
            return "error" not in Browser().call(action="query", list="watchlist", wlowner=issued[0], wltoken=issued[1])
    return Browser(issued).is_logged_in()


def groups(name):
    return Browser().call(action="query", list="users", ususers=name, usprop="groups")["query"]["users"][0]["groups"]


def rights(name):
    return Browser().call(action="query", list="users", ususers=name, usprop="rights")["query"]["users"][0]["rights"]


def flush_cache():
    maintenance("sql.php", "--query=DELETE FROM /*_*/objectcache WHERE keyname LIKE 'WANCache:%'")


def is_blocked(name, password):
    return "blockid" in logged_in(name, password).call(action="query", meta="userinfo", uiprop="blockinfo")["query"]["userinfo"]


def create_user(name, password):
    visitor = Browser()
    form = {"username": name, "password": password, "retype": password, "realname": name, "email": f"{name}@example.com"}
    answer = visitor.call(action="createaccount", createreturnurl=URL, createtoken=visitor.token("createaccount"), **form)
    assert answer["createaccount"]["status"] == "PASS", answer


def grant(name, group, expiry):
    admin = logged_in("Admin", ADMIN_PASSWORD)
    answer = admin.call(action="userrights", user=name, add=group, expiry=expiry, token=admin.token("userrights"))
    assert answer["userrights"]["added"] == [group], answer


def block(name):
    logged_in("Admin", ADMIN_PASSWORD).change(action="block", user=name)


def edit(name, password, title):
    logged_in(name, password).change(action="edit", title=title, text=secrets.token_hex(8), watchlist="watch")


def author(title):
    """The name of the last author, whom the page's history must show too."""
    name = Browser().call(action="query", prop="revisions", titles=title)["query"]["pages"][0]["revisions"][0]["user"]
    with build_opener(ProxyHandler({})).open(f"{URL}/index.php?{urlencode({'title': title, 'action': 'history'})}") as page:
        assert name.split(">")[-1] in page.read().decode()
    return name


def save_preferences(session):
    """Makes MediaWiki write the user's row, if the session allows that."""
    browser = Browser(json.loads(session))
    browser.call(action="options", optionname="nickname", optionvalue=secrets.token_hex(4), token=browser.token())


def can_save_preferences(name, password):
    answer = logged_in(name, password).change(action="options", optionname="nickname", optionvalue=secrets.token_hex(4))
    return answer["options"] == "success"


for line in sys.stdin:
    function, *arguments = json.loads(line)
    print(json.dumps(globals()[function](*arguments)), flush=True)
