"""A hub without a proxy, whose users share one password and whose servers are only files in `running`."""

import os
from pathlib import Path

from jupyterhub.proxy import Proxy
from jupyterhub.spawner import Spawner

URL = os.environ["HUB_URL"]
RUNNING = Path("running")
RUNNING.mkdir()


class NoProxy(Proxy):
    should_start = False

    async def add_route(self, routespec, target, data):
        pass

    async def delete_route(self, routespec):
        pass

    async def get_all_routes(self):
        return {}


class FileSpawner(Spawner):
    file = None

    async def start(self):
        self.file = RUNNING / f"{self.user.name}-{self.name}"
        self.file.touch()
        return URL  # The hub waits for any answer from a new server.

    async def poll(self):
        return None if self.file and self.file.exists() else 0

    async def stop(self, now=False):
        self.file.unlink()


c = get_config()  # noqa: F821 - JupyterHub defines it.
c.JupyterHub.bind_url = c.JupyterHub.hub_bind_url = URL
c.JupyterHub.proxy_class = NoProxy
c.JupyterHub.spawner_class = FileSpawner
c.JupyterHub.allow_named_servers = True
c.JupyterHub.services = [{"name": "scimgate", "api_token": os.environ["HUB_TOKEN"], "admin": True}]
c.JupyterHub.authenticator_class = "shared-password"
c.SharedPasswordAuthenticator.user_password = os.environ["HUB_PASSWORD"]
c.Authenticator.allow_all = False
c.Authenticator.allow_existing_users = True
