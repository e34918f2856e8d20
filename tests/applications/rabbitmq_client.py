"""Configures RabbitMQ, and uses it as its users and administrators do: over AMQP and the management API."""

import warnings

import pika
from pika.exceptions import AMQPError
from web import FOLDER, PORT, Client, escaped, serve

# Whoever logs in is first given this virtual host, since a connection needs one.
LOBBY = "lobby"
EVERYTHING = {"configure": ".*", "write": ".*", "read": ".*"}

warnings.filterwarnings("ignore", "BlockingConnection is deprecated")

admin = Client("/api")
connections = []
amqp_port = None


def configure(port, account, password):
    global amqp_port
    amqp_port = int(port)
    admin.auth = (account, password)
    (FOLDER / "plugins").write_text("[rabbitmq_management].")
    (FOLDER / "rabbitmq.conf").write_text(f"""
listeners.tcp.1 = 127.0.0.1:{port}
management.tcp.ip = 127.0.0.1
management.tcp.port = {PORT}
distribution.listener.interface = 127.0.0.1
default_vhost = {LOBBY}
default_user = {account}
default_pass = {password}
""")


def connect(name, password, vhost):
    """Returns the connection's number, or None if it is refused."""
    credentials = pika.PlainCredentials(name, password)
    try:
        connection = pika.BlockingConnection(pika.ConnectionParameters("127.0.0.1", amqp_port, vhost, credentials, heartbeat=0))
    except AMQPError:
        return None
    connections.append(connection)
    return str(len(connections) - 1)


def is_open(number):
    try:
        connections[int(number)].channel().close()
    except AMQPError:
        return False
    return True


def connect_to_lobby(name, password):
    admin.put(f"/permissions/{LOBBY}/{escaped(name)}", json=EVERYTHING)
    return connect(name, password, LOBBY)


def management_knows(name, password):
    """Whether the management API takes the password. It gives another reason to a user who only lacks a tag."""
    response = Client("/api").get("/whoami", auth=(name.encode(), password.encode()))
    return response.ok or response.status_code == 401 and "Not management user" in response.text


def logs_in(name, password):
    over_amqp = connect_to_lobby(name, password) is not None
    assert over_amqp == management_knows(name, password), f"only one way in is open for {name}; AMQP: {over_amqp}"
    return over_amqp


def as_admin(method, path):
    return admin.call(method, path)


def groups(name):
    return [permission["vhost"] for permission in admin.call("GET", f"/users/{escaped(name)}/permissions")]


def put_user(name, password, tags="", algorithm="sha256"):
    user = {"password": password, "tags": tags, "hashing_algorithm": f"rabbit_password_hashing_{algorithm}"}
    admin.call("PUT", f"/users/{escaped(name)}", user)


def create_group(name):
    admin.call("PUT", f"/vhosts/{escaped(name)}", {})


def create_queue(vhost, name):
    admin.call("PUT", f"/queues/{escaped(vhost)}/{name}", {"durable": True})


def let_only_read(vhost, name):
    admin.call("PUT", f"/permissions/{escaped(vhost)}/{escaped(name)}", {"configure": "", "write": "", "read": ".*"})


def limit_channels(name):
    admin.call("PUT", f"/user-limits/{escaped(name)}/max-channels", {"value": 50})


serve(globals())
