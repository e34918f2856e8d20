"""A stock Django project on the database at the URL in argv[1]. It answers the calls that script.rs describes."""

import json
import sys
from urllib.parse import urlsplit

import django
import pymysql
from django.conf import settings
from django.core import mail
from django.core.management import call_command

url = urlsplit(sys.argv[1])
pymysql.install_as_MySQLdb()
settings.configure(
    SECRET_KEY="only-for-tests",
    ALLOWED_HOSTS=["testserver"],
    ROOT_URLCONF=__name__,
    INSTALLED_APPS=[f"django.contrib.{app}" for app in ("admin", "auth", "contenttypes", "sessions")],
    MIDDLEWARE=["django.contrib.sessions.middleware.SessionMiddleware", "django.contrib.auth.middleware.AuthenticationMiddleware"],
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}],
    EMAIL_BACKEND="django.core.mail.backends.locmem.EmailBackend",
    DATABASES={
        "default": {
            "ENGINE": "django.db.backends." + {"postgres": "postgresql", "mysql": "mysql", "sqlite": "sqlite3"}[url.scheme],
            "NAME": url.path if url.scheme == "sqlite" else url.path[1:],
            "HOST": url.hostname,
            "PORT": url.port,
            "USER": url.username,
        }
    },
)
django.setup()

# These can only be imported once Django is set up.
from django.contrib.admin.models import ADDITION, LogEntry
from django.contrib.auth.models import Group, Permission, User
from django.http import HttpResponse
from django.test import Client
from django.urls import include, path

urlpatterns = [
    path("", include("django.contrib.auth.urls")),
    path("whoami/", lambda request: HttpResponse(request.user.get_username())),
]


def install():
    call_command("migrate", verbosity=0)


def open_session(name, password):
    client = Client()
    return client.cookies["sessionid"].value if client.login(username=name, password=password) else None


def session_works(session):
    client = Client()
    client.cookies["sessionid"] = session
    return client.get("/whoami/").content != b""


def request_reset(address):
    """Returns the link that was mailed, if any."""
    mail.outbox = []
    Client().post("/password_reset/", {"email": address})
    return next((word for message in mail.outbox for word in message.body.split() if "/reset/" in word), None)


def reset(link, password):
    client = Client()
    form = client.get(link).url
    return client.post(form, {"new_password1": password, "new_password2": password}).status_code == 302


def groups(name):
    return [group.name for group in User.objects.get(username=name).groups.all()]


def create_user(name, password):
    User.objects.create_user(name, f"{name}@example.com", password)


def create_group(name):
    Group.objects.create(name=name).permissions.add(Permission.objects.get(codename="view_user"))
    return name


def leave_traces(name):
    user = User.objects.get(username=name)
    user.user_permissions.add(Permission.objects.get(codename="add_group"))
    LogEntry.objects.log_actions(user.pk, [user], ADDITION)


def rights(name):
    user = User.objects.get(username=name)
    return sorted(user.get_all_permissions()) + [flag for flag in ("is_staff", "is_superuser") if getattr(user, flag)]


for line in sys.stdin:
    function, *arguments = json.loads(line)
    print(json.dumps(globals()[function](*arguments)), flush=True)
