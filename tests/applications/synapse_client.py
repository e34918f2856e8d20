"""Configures Synapse, and uses it as Matrix clients and administrators do."""

import hashlib
import hmac
import json
import secrets
import time

from web import FOLDER, PORT, Client, escaped, serve

SERVER_NAME = "example.com"
CLIENT_API = "/_matrix/client/v3"
REGISTRATION_SECRET = secrets.token_hex()
UNLIMITED = {"per_second": 10000, "burst_count": 10000}

admin = None


def configure():
    """The server has no federation listener, may contact no other server, and reports nothing."""
    settings = {
        "server_name": SERVER_NAME,
        "listeners": [{"port": PORT, "bind_addresses": ["127.0.0.1"], "type": "http", "resources": [{"names": ["client"]}]}],
        "federation_domain_whitelist": [],
        "trusted_key_servers": [],
        "report_stats": False,
        "database": {"name": "sqlite3", "args": {"database": str(FOLDER / "synapse.db")}},
        "media_store_path": str(FOLDER / "media"),
        "signing_key": f"ed25519 a_test {secrets.token_hex(22)[:43]}",
        "macaroon_secret_key": secrets.token_hex(),
        "registration_shared_secret": REGISTRATION_SECRET,
        "bcrypt_rounds": 4,
        "rc_login": dict.fromkeys(["address", "account", "failed_attempts"], UNLIMITED),
    }
    (FOLDER / "homeserver.yaml").write_text(json.dumps(settings))


def register(name, password, is_admin):
    """Registers a user as `register_new_matrix_user` does, and returns an access token."""
    api = Client("/_synapse/admin/v1")
    nonce = api.call("GET", "/register")["nonce"]
    signed = "\0".join([nonce, name, password, "admin" if is_admin else "notadmin"])
    mac = hmac.new(REGISTRATION_SECRET.encode(), signed.encode(), hashlib.sha1).hexdigest()
    user = {"nonce": nonce, "username": name, "password": password, "admin": is_admin, "mac": mac}
    return api.call("POST", "/register", user)["access_token"]


def create_gateway_account(name):
    global admin
    token = register(name, secrets.token_hex(), True)
    admin = Client("", token)
    admin.call("POST", f"/_synapse/admin/v1/users/{matrix_id(name)}/override_ratelimit", {})
    return token


def matrix_id(name):
    return escaped(f"@{name}:{SERVER_NAME}")


def log_in(identifier, password, **options):
    body = {"type": "m.login.password", "identifier": identifier, "password": password, **options}
    response = Client(CLIENT_API).post("/login", json=body)
    assert response.status_code in (200, 401, 403), response.text
    return response.json()


def user_of_email(address, password):
    return log_in({"type": "m.id.thirdparty", "medium": "email", "address": address}, password).get("user_id")


def logs_in(name, password):
    return issue("access token", name, password) is not None


def issue(kind, name, password):
    answer = log_in({"type": "m.id.user", "user": name}, password, refresh_token=kind == "refresh token")
    return answer.get(kind.replace(" ", "_"))


def accepts(kind, token):
    if kind == "refresh token":
        # A refresh token can be used again until the new access token is, so a success is not followed up.
        return Client(CLIENT_API).post("/refresh", json={"refresh_token": token}).ok
    return Client(CLIENT_API, token).get("/account/whoami").ok


def account(name):
    return admin.call("GET", f"/_synapse/admin/v2/users/{matrix_id(name)}")


def change_account(name, changes):
    admin.call("PUT", f"/_synapse/admin/v2/users/{matrix_id(name)}", json.loads(changes))


def act_as(admin_token, name):
    return Client("", admin_token).call("POST", f"/_synapse/admin/v1/users/{matrix_id(name)}/login", {})["access_token"]


def groups(name):
    rooms = admin.call("GET", f"/_synapse/admin/v1/users/{matrix_id(name)}/joined_rooms")["joined_rooms"]
    return [admin.call("GET", f"{CLIENT_API}/rooms/{escaped(room)}/state/m.room.name")["name"] for room in rooms]


def create_user(name, password):
    register(name, password, False)


def create_group(name):
    admin.call("POST", f"{CLIENT_API}/createRoom", {"name": name})
    # Synapse indexes a room's name in the background.
    deadline = time.monotonic() + 60
    while not admin.call("GET", f"/_synapse/admin/v1/rooms?search_term={escaped(name)}")["rooms"]:
        assert time.monotonic() < deadline, f"the room {name} is never found"
        time.sleep(0.05)


def create_room(token, name):
    return Client(CLIENT_API, token).call("POST", "/createRoom", {"name": name})["room_id"]


def can_write(token, room_name):
    """Whether the user can send a message to the gateway's room of this name, after trying to join it."""
    rooms = admin.call("GET", f"{CLIENT_API}/joined_rooms")["joined_rooms"]
    paths = [f"/rooms/{escaped(room)}" for room in rooms]
    [path] = [path for path in paths if admin.call("GET", f"{CLIENT_API}{path}/state/m.room.name")["name"] == room_name]
    user = Client(CLIENT_API, token)
    user.post(f"{path}/join", json={})
    return user.put(f"{path}/send/m.room.message/{secrets.token_hex()}", json={"msgtype": "m.text", "body": "Hello"}).ok


def rooms_of(token):
    return Client(CLIENT_API, token).call("GET", "/joined_rooms")["joined_rooms"]


serve(globals())
