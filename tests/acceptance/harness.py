"""A small SCIM client and a scenario runner. Standard library only."""
import http.client
import json
import sys
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

USER = "urn:ietf:params:scim:schemas:core:2.0:User"
GROUP = "urn:ietf:params:scim:schemas:core:2.0:Group"
ENT = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"
MESSAGES = "urn:ietf:params:scim:api:messages:2.0:"
Json = dict[str, Any]


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    raw: bytes

    @property
    def json(self) -> Json:
        return json.loads(self.raw)

    def expect(self, *statuses: int) -> "Reply":
        assert self.status in statuses, f"status {self.status}, wanted {statuses}: {self.raw[:160]!r}"
        return self

    def expect_error(self, status: int, *scim_types: str) -> None:
        body = self.expect(status).json
        same(body.get("schemas"), [MESSAGES + "Error"])
        same(body.get("status"), str(status))
        assert not scim_types or body.get("scimType") in scim_types, f"wanted {scim_types}: {body}"


class Scim:
    def __init__(self, base: str, token: str) -> None:
        self.base, self.token = urlsplit(base.rstrip("/")), token

    def call(self, method: str, path: str, body: Any = None, headers: Json | None = None, **query: Any) -> Reply:
        """`body` is JSON or bytes. A header set to None is left out."""
        sent = {"Authorization": f"Bearer {self.token}", **({} if body is None else {"Content-Type": "application/scim+json"})}
        sent = {k: v for k, v in {**sent, **(headers or {})}.items() if v is not None}
        if body is not None and not isinstance(body, bytes):
            body = json.dumps(body, ensure_ascii=False).encode()
        connection = http.client.HTTPConnection(self.base.netloc, timeout=20)
        try:
            connection.request(method, self.base.path + path + (f"?{urlencode(query)}" if query else ""), body, sent)
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())
        finally:
            connection.close()

    def user(self, **attributes: Any) -> Json:
        return located("/Users", self.call("POST", "/Users", new_user(**attributes)).expect(201).json)

    def group(self, *members: Json, **attributes: Any) -> Json:
        body = {"schemas": [GROUP], "displayName": unique("Team "), "members": refs(*members), **attributes}
        return located("/Groups", self.call("POST", "/Groups", body).expect(201).json)

    def read(self, resource: Json, **query: Any) -> Json:
        return self.call("GET", resource["@"], **query).expect(200).json

    def try_patch(self, resource: Json, *operations: Json, headers: Json | None = None) -> Reply:
        return self.call("PATCH", resource["@"], {"schemas": [MESSAGES + "PatchOp"], "Operations": operations}, headers)

    def patch(self, resource: Json, *operations: Json) -> Json:
        """Applies the operations and returns a fresh read, so that an echo cannot pass for a write."""
        self.try_patch(resource, *operations).expect(200, 204)
        return self.read(resource)

    def search(self, endpoint: str = "/Users", **query: Any) -> Json:
        return self.call("GET", endpoint, **query).expect(200).json

    def find(self, scim_filter: str, endpoint: str = "/Users") -> set[str]:
        page = self.search(endpoint, filter=scim_filter)
        same(page["totalResults"], len(page.get("Resources", [])))
        return ids(*page.get("Resources", []))


def unique(prefix: str = "u") -> str:
    return prefix + uuid.uuid4().hex[:10]


def new_user(**attributes: Any) -> Json:
    name = unique() + "@example.com"
    return {"schemas": [USER, ENT] if ENT in attributes else [USER], "userName": name, "active": True, "displayName": "Ada King",
            "name": {"givenName": "Ada", "familyName": "King"},
            "emails": [{"type": "work", "primary": True, "value": name}], **attributes}


def located(endpoint: str, resource: Json) -> Json:
    return {**resource, "@": f"{endpoint}/{quote(resource['id'], safe='%')}"}


def op(kind: str, path: str | None = None, *value: Any) -> Json:
    return {"op": kind, **({"path": path} if path else {}), **({"value": value[0]} if value else {})}


def refs(*resources: Json) -> list[Json]:
    return [{"value": r["id"]} for r in resources]


def ids(*resources: Json) -> set[str]:
    return {r["id"] for r in resources}


def members(group: Json) -> set[str]:
    values = [m["value"] for m in group.get("members", [])]
    assert len(values) == len(set(values)), f"a member is listed twice: {values}"
    return set(values)


def typed(resource: Json, attribute: str, kind: str) -> Json:
    found = [e for e in resource.get(attribute, []) if e.get("type") == kind]
    assert len(found) == 1, f"{len(found)} {attribute} of type {kind}: {resource.get(attribute)}"
    return found[0]


def same(actual: Any, wanted: Any) -> None:
    assert actual == wanted and type(actual) is type(wanted), f"got {actual!r:.200}, wanted {wanted!r:.200}"


def at_once(calls: list[Callable[[], Any]]) -> list[Any]:
    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(lambda call: call(), calls))


SCENARIOS: list[Callable[[Scim], None]] = []


def scenario(check: Callable[[Scim], None]) -> Callable[[Scim], None]:
    SCENARIOS.append(check)
    return check


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(f"usage: {sys.argv[0]} BASE_URL TOKEN [NAME_PREFIX...]")
    chosen = [c for c in SCENARIOS if c.__name__.startswith(tuple(sys.argv[3:]) or "")]
    failed = 0
    for check in chosen:
        try:
            check(Scim(sys.argv[1], sys.argv[2]))
        except Exception as error:  # noqa: BLE001 - A missing key or a broken connection is a failure too.
            failed += 1
            print(f"FAIL {check.__name__}: {type(error).__name__}: {str(error)[:260]}")
    print(f"{len(chosen) - failed} passed, {failed} failed")
    sys.exit(1 if failed or not chosen else 0)
