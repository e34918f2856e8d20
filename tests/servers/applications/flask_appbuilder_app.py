"""A stock Flask-AppBuilder application on the database at the URL in argv[1]. It answers the calls that script.rs describes."""

import json
import logging
import sys

from flask import Flask, g
from flask_appbuilder import AppBuilder, BaseView, expose, has_access
from flask_appbuilder.api import BaseApi, protect
from flask_appbuilder.models.sqla.base import SQLA

logging.disable(logging.WARNING)
scheme, address = sys.argv[1].split("://")
driver = {"postgres": "postgresql+psycopg2://", "mysql": "mysql+pymysql://", "sqlite": "sqlite:///"}[scheme]
app = Flask(__name__)
app.config.update(
    SECRET_KEY="only-for-tests-and-long-enough-for-a-jwt",
    SQLALCHEMY_DATABASE_URI=driver + address,
    WTF_CSRF_ENABLED=False,
    RATELIMIT_ENABLED=False,
    FAB_API_KEY_ENABLED=True,
    # Every user may open the two pages below, so that only the login decides.
    FAB_ROLES={"Reader": [["Page|Api", "can_show"]]},
)


class Page(BaseView):
    @expose("/")
    @has_access
    def show(self):
        return "shown"


class Api(BaseApi):
    @expose("/")
    @protect()
    def show(self):
        return self.response(200)


with app.app_context():
    builder = AppBuilder(app, SQLA(app).session)
    builder.add_view_no_menu(Page)
    builder.add_api(Api)
manager = builder.sm


def with_context(function):
    """For calls that make no request. A request must not share a context, which remembers the user."""

    def call(*arguments):
        with app.app_context():
            return function(*arguments)

    return call


@with_context
def install():
    manager.add_group("readers", "Readers", "", roles=[manager.find_role("Reader")])


@with_context
def logs_in(name, password):
    return manager.auth_user_db(name, password) is not None


@with_context
def allow_pages(name):
    user = manager.find_user(name)
    if user:
        user.groups = [manager.find_group("readers")]
        manager.update_user(user)


@with_context
def create_api_key(name):
    user = manager.find_user(name)
    return user and manager.create_api_key(user, "test")["key"]


def issue(kind, name, password):
    allow_pages(name)
    client = app.test_client()
    login = {"username": name, "password": password}
    if kind == "session":
        client.post("/login/", data=login)
        return client.get_cookie("session").value
    if kind == "jwt":
        return client.post("/api/v1/security/login", json=login | {"provider": "db"}).json.get("access_token")
    return create_api_key(name)


def accepts(kind, credential):
    client = app.test_client()
    if kind == "session":
        client.set_cookie("session", credential)
        return client.get("/page/").status_code == 200
    return client.get("/api/v1/api/", headers={"Authorization": f"Bearer {credential}"}).status_code == 200


@with_context
def groups(name):
    return [role.name for role in manager.find_user(name).roles]


@with_context
def create_user(name, password):
    assert manager.add_user(name, "Made", "Here", f"{name}@example.com", password=password)


@with_context
def create_group(name):
    role = manager.add_role(name)
    manager.add_permission_role(role, manager.find_permission_view_menu("can_show", "Page"))
    return name


@with_context
def leave_traces(name):
    """The user makes another, whose row then names its maker."""
    g.user = manager.find_user(name)
    made = manager.add_user(f"made-by-{name}", "Made", "Here", f"made-by-{name}@example.com", password="Made-here-63")
    assert made.created_by_fk == g.user.id


for line in sys.stdin:
    function, *arguments = json.loads(line)
    print(json.dumps(globals()[function](*arguments)), flush=True)
