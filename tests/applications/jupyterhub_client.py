"""Uses JupyterHub as browsers, API clients and administrators do."""

import json

from web import FOLDER, Client, escaped, serve

admin = None


def use_admin_token(token):
    global admin
    admin = Client("/hub/api", token)


def as_admin(method, path):
    return admin.call(method, path)


def logs_in(name, password):
    return issue("session", name, password) is not None


def issue(kind, name, password):
    if kind == "token":
        body = {"auth": {"username": name, "password": password}}
        return Client("/hub/api").post(f"/users/{escaped(name)}/tokens", json=body).json().get("token")

    browser = Client("/hub")
    browser.get("/login")
    form = {"username": name, "password": password, "_xsrf": browser.cookies["_xsrf"]}
    status = browser.post("/login", data=form, allow_redirects=False).status_code
    assert status in (302, 403), status
    return json.dumps(browser.cookies.get_dict()) if status == 302 else None


def accepts(kind, credential):
    if kind == "token":
        return Client("/hub/api", credential).get("/user").ok
    return Client("/hub").get("/home", cookies=json.loads(credential), allow_redirects=False).status_code == 200


def groups(name):
    return admin.call("GET", f"/users/{escaped(name)}")["groups"]


def create_user(name):
    admin.call("POST", f"/users/{escaped(name)}")


def make_admin(name):
    admin.call("PATCH", f"/users/{escaped(name)}", {"admin": True})


def create_group(name):
    admin.call("POST", f"/groups/{escaped(name)}")


def start_servers(name):
    for server in ("server", "servers/gpu"):
        admin.call("POST", f"/users/{escaped(name)}/{server}")


def running_servers(name):
    return len(list((FOLDER / "running").glob(f"{name}-*")))


serve(globals())
