"""What the scripts for applications with a web API share. Each is run as `SCRIPT FOLDER PORT`."""

import json
import sys
from pathlib import Path
from urllib.parse import quote

import requests

FOLDER = Path(sys.argv[1])
PORT = int(sys.argv[2])
URL = f"http://127.0.0.1:{PORT}"


class Client(requests.Session):
    """Calls paths below `base`, never through the environment's proxy."""

    def __init__(self, base, token=None):
        super().__init__()
        self.base = URL + base
        self.trust_env = False
        if token:
            self.headers["Authorization"] = f"Bearer {token}"

    def request(self, method, path, **options):
        return super().request(method, self.base + path, timeout=60, **options)

    def call(self, method, path, body=None):
        """Makes a call that must succeed, and returns its JSON, if any."""
        response = self.request(method, path, json=body)
        assert response.ok, (method, path, response.status_code, response.text)
        return response.json() if response.content else None


def escaped(name):
    return quote(name, safe="")


def serve(functions):
    """Answers the calls of tests/servers/applications/script.rs."""
    for line in sys.stdin:
        function, *arguments = json.loads(line)
        print(json.dumps(functions[function](*arguments)), flush=True)
