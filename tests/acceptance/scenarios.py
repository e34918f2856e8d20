#!/usr/bin/env python3
"""What provisioning clients do to a SCIM endpoint, with the right results.

    scenarios.py BASE_URL TOKEN [NAME_PREFIX...]

It creates users and groups and leaves them there: point it at a scratch backend.
It needs only the attributes that ../estate maps.
"""
import json
import uuid

from harness import ENT, GROUP, MESSAGES, USER, at_once, ids, located, main, members, new_user, op, refs, same, scenario, typed, unique

# Microsoft Entra ID

@scenario
def entra_test_connection(s):
    for attribute in ("userName", "externalId", "id"):
        page = s.search(filter=f'{attribute} eq "{uuid.uuid4()}"', aadOptscim062020="")
        same((page["schemas"], page["totalResults"], page.get("Resources", [])), ([MESSAGES + "ListResponse"], 0, []))


@scenario
def entra_create_returns_values_as_sent(s):
    phone, external = "+1 (555) 010-0199", unique("x")
    user = s.read(s.user(externalId=external, title="R&D <lead>", roles=[], meta={"resourceType": "User"},
                         phoneNumbers=[{"type": "mobile", "value": phone}], **{ENT: {"department": "Ops"}}))
    same((user["externalId"], user["title"], user["active"], user[ENT]["department"]), (external, "R&D <lead>", True, "Ops"))
    same(typed(user, "phoneNumbers", "mobile")["value"], phone)
    assert ENT in user["schemas"]


@scenario
def entra_create_with_nulls_and_a_malformed_schema_urn(s):
    user = s.user(schemas=[USER, ENT.replace("2.0:User", "2.0User")], addresses=None, title=None, department=None, manager=None)
    assert "title" not in s.read(user)


@scenario
def entra_matching_filters(s):
    user = s.user(externalId=unique("x"))
    for found_by in (f'userName eq "{user["userName"].upper()}"', f'externalId eq "{user["externalId"]}"',
                     f'externalId eq {user["externalId"]}', f'emails[type eq "work"].value eq "{user["userName"]}"'):
        same(s.find(found_by), ids(user))


@scenario
def entra_disable_find_and_restore(s):
    user = s.user()
    group = s.group(user)
    same(s.patch(user, op("Replace", "active", "False"))["active"], False)
    same(s.find(f'userName eq "{user["userName"]}" and active eq false'), ids(user))
    same(members(s.read(group)), ids(user))
    same(s.patch(user, op("Replace", "active", "True"))["active"], True)


@scenario
def entra_pathless_keys_are_paths(s):
    user = s.patch(s.user(), op("replace", None, {"name.familyName": "Noel", f"{ENT}:department": "R&D"}))
    same((user["name"]["givenName"], user["name"]["familyName"], user[ENT]["department"]), ("Ada", "Noel", "R&D"))


@scenario
def entra_missing_typed_element_is_created_once(s):
    user = s.patch(s.user(), op("Add", 'addresses[type eq "work"].locality', "Turku"),
                   op("Replace", 'addresses[type eq "work"].postalCode', "20500"),
                   op("Replace", 'phoneNumbers[type eq "mobile"].value', "+358 40 555 0100"))
    address = typed(user, "addresses", "work")
    same((address["locality"], address["postalCode"]), ("Turku", "20500"))
    same(typed(user, "phoneNumbers", "mobile")["value"], "+358 40 555 0100")


@scenario
def entra_manager_in_every_shape(s):
    user = s.user()
    for path, shape in ((f"{ENT}:manager", lambda i: i), (f"{ENT}:manager", lambda i: {"value": i}),
                        ("manager", lambda i: [{"$ref": None, "value": i}])):
        boss = s.user()
        same(s.patch(user, op("Add", path, shape(boss["id"])))[ENT]["manager"]["value"], boss["id"])
    same(s.find(f'id eq "{user["id"]}" and manager eq "{boss["id"]}"'), ids(user))
    assert "manager" not in s.patch(user, op("replace", f"{ENT}:manager", {"value": ""})).get(ENT, {})


@scenario
def entra_rename_keeps_id_and_memberships(s):
    user, name = s.user(), unique() + "@example.com"
    group = s.group(user)
    same(s.patch(user, op("Replace", "userName", name))["userName"], name)
    same(s.find(f'userName eq "{name}"'), ids(user))
    same(s.find(f'userName eq "{user["userName"]}"'), set())
    same(members(s.read(group)), ids(user))


@scenario
def entra_group_life_cycle(s):
    a, b, c = s.user(), s.user(), s.user()
    group = s.group(externalId=unique("x"))
    s.try_patch(group, op("Add", "members", [{"$ref": None, "value": u["id"]} for u in (a, b, c)])).expect(204)
    same(members(s.patch(group, op("Remove", "members", [{"$ref": None, "value": a["id"]}]))), ids(b, c))
    same(members(s.patch(group, op("remove", f'members[value eq "{b["id"]}"]'))), ids(c))
    same(s.find(f'id eq "{group["id"]}" and members eq "{c["id"]}"', "/Groups"), ids(group))
    same(s.find(f'id eq "{group["id"]}" and members[value eq "{a["id"]}"]', "/Groups"), set())
    page = s.search("/Groups", filter=f'displayName eq "{group["displayName"]}"', excludedAttributes="members")
    assert "members" not in page["Resources"][0]
    s.call("DELETE", group["@"]).expect(204)
    s.call("GET", group["@"]).expect_error(404)


# Okta and authentik

@scenario
def okta_put_of_the_document_it_read(s):
    user = s.user(title="Clerk", password="Placeholder-9x!")
    group = s.group(user)
    document = s.read(user)
    assert "password" not in document and "password" not in user
    del document["title"]
    document["name"]["givenName"] = "Augusta"
    s.call("PUT", user["@"], document, {"Content-Type": "application/json"}).expect(200)
    after = s.read(user)
    same((after["name"]["givenName"], after.get("title")), ("Augusta", None))
    same(members(s.read(group)), ids(user))


@scenario
def okta_group_rename_with_its_own_id(s):
    user, name = s.user(), unique("Team ")
    group = s.group(user)
    after = s.patch(group, op("replace", None, {"id": group["id"], "displayName": name}))
    same((after["displayName"], members(after)), (name, ids(user)))


@scenario
def okta_import_pages_each_user_once(s):
    tag = unique()
    created = [s.user(userName=f"{tag}-{n}@example.com") for n in range(23)]
    seen = []
    for start in range(1, 24, 5):
        page = s.search(filter=f'userName sw "{tag}"', startIndex=start, count=5)
        same((page["totalResults"], page["startIndex"], page["itemsPerPage"]), (23, start, len(page["Resources"])))
        seen += [r["id"] for r in page["Resources"]]
    same(sorted(seen), sorted(ids(*created)))


@scenario
def okta_refused_token_is_a_scim_error(s):
    for header in ("non-token", "Bearer wrong", None):
        reply = s.call("GET", "/Users", headers={"Authorization": header})
        reply.expect_error(401)
        assert reply.json["detail"] and "Bearer" in reply.headers["WWW-Authenticate"]


@scenario
def authentik_empty_group_lists_no_members(s):
    user = s.user()
    group = s.group()
    same(s.read(group).get("members"), [])
    same(members(s.patch(group, op("add", "members", refs(user)))), ids(user))
    same(s.patch(group, op("remove", "members", refs(user))).get("members"), [])


# Faults that people report of other SCIM servers

@scenario
def field_parallel_member_adds_all_land(s):
    group, users = s.group(), [s.user() for _ in range(20)]
    for reply in at_once([lambda u=u: s.try_patch(group, op("add", "members", refs(u))) for u in users]):
        reply.expect(200, 204)
    same(members(s.read(group)), ids(*users))


@scenario
def field_racing_creates_make_one_account(s):
    name = unique() + "@example.com"
    replies = at_once([lambda n=n: s.call("POST", "/Users", new_user(userName=n)) for n in [name, name.upper()] * 4])
    same(sorted(r.status for r in replies), [201] + [409] * 7)
    same(len(s.find(f'userName eq "{name}"')), 1)


@scenario
def field_member_changes_can_be_repeated(s):
    a, b = s.user(), s.user()
    group = s.group(a)
    same(members(s.patch(group, op("add", "members", refs(a, b)))), ids(a, b))
    for _ in range(2):
        same(members(s.patch(group, op("remove", f'members[value eq "{a["id"]}"]'))), ids(b))


@scenario
def field_failed_patch_applies_nothing(s):
    user = s.user(title="Clerk")
    s.try_patch(user, op("replace", "title", "Chief"), op("remove")).expect_error(400, "noTarget")
    same(s.read(user)["title"], "Clerk")


@scenario
def field_membership_change_shows_on_the_user(s):
    user = s.user()
    group = s.group(user)
    same({g["value"] for g in s.read(user)["groups"]}, ids(group))
    s.patch(group, op("remove", f'members[value eq "{user["id"]}"]'))
    same(s.read(user).get("groups", []), [])


@scenario
def field_deleted_user_leaves_its_groups(s):
    a, b = s.user(), s.user()
    group = s.group(a, b)
    s.read(group)
    s.call("DELETE", a["@"]).expect(204)
    s.call("DELETE", a["@"]).expect_error(404)
    same(members(s.read(group)), ids(b))


@scenario
def field_awkward_names_stay_text(s):
    for text in ("#Røe, A=B", "o'brien\"; --", "a*)(b\\", "100%_x", "李+&<b>"):
        user = s.user(userName=text + unique(), emails=[])
        same(s.read(user)["userName"], user["userName"])
        same(s.find(f"userName eq {json.dumps(user['userName'])}"), ids(user))
        same(members(s.read(s.group(user))), ids(user))
    for wildcard in ("*", "%"):
        same(s.find(f'userName sw "{wildcard}"'), set())


@scenario
def field_names_in_any_letter_case(s):
    name = unique() + "@example.com"
    body = {"schemas": [USER], "UserName": name, "Active": True, "NAME": {"FamilyName": "King", "givenname": "Ada"}}
    user = located("/Users", s.call("POST", "/Users", body).expect(201).json)
    same(s.read(user)["name"]["familyName"], "King")
    same(s.find(f'USERNAME Eq "{name}"'), ids(user))


# RFC 7643, RFC 7644 and RFC 9865

@scenario
def rfc_create_headers_and_meta(s):
    reply = s.call("POST", "/Users", new_user(id="chosen-by-client")).expect(201)
    user = reply.json
    assert user["id"] != "chosen-by-client" and reply.headers["Content-Type"].startswith("application/scim+json")
    same(reply.headers["Location"], user["meta"]["location"])
    assert user["meta"]["location"].endswith("/Users/" + user["id"]) and user["meta"]["created"] and user["meta"]["lastModified"]


@scenario
def rfc_errors(s):
    user = s.user()
    s.call("POST", "/Users", new_user(userName=user["userName"])).expect_error(409, "uniqueness")
    s.call("POST", "/Users", {"schemas": [USER]}).expect_error(400, "invalidValue")
    s.call("POST", "/Users", new_user(active="maybe")).expect_error(400, "invalidValue")
    s.call("POST", "/Users", b'{"userName":').expect_error(400, "invalidSyntax")
    s.call("GET", "/Users", filter='userName eq').expect_error(400, "invalidFilter")
    s.call("PUT", f"/Users/{uuid.uuid4()}", new_user()).expect_error(404)
    s.try_patch(user, op("replace", "id", "other")).expect_error(400, "mutability")
    s.try_patch(user, op("replace", "emails[", "x")).expect_error(400, "invalidPath")


@scenario
def rfc_filter_operators(s):
    tag = unique()
    a, b, c = (s.user(userName=f"{tag}-{n}", title=t) for n, t in (("a", "Clerk"), ("b", "Chief"), ("c", None)))
    for clause, wanted in (('title pr', (a, b)), ('not (title pr)', (c,)), ('title co "LER"', (a,)), ('userName ew "-b"', (b,)),
                           ('title gt "Chief"', (a,)), ('(title eq "Clerk" or title eq "Chief")', (a, b)),
                           ('not (title eq "Clerk")', (b, c)), ('meta.lastModified gt "2001-01-01T00:00:00+02:00"', (a, b, c))):
        same(s.find(f'userName sw "{tag}" and {clause}'), ids(*wanted))


@scenario
def rfc_sort_and_count(s):
    tag = unique()
    for n in ("b", "C", "a"):
        s.user(userName=f"{tag}-{n}")
    page = s.search(filter=f'userName sw "{tag}"', sortBy="userName", sortOrder="descending", count=2)
    same(([r["userName"][-1] for r in page["Resources"]], page["totalResults"]), (["C", "b"], 3))
    page = s.search(filter=f'userName sw "{tag}"', count=0)
    same((page["totalResults"], page.get("Resources", [])), (3, []))


@scenario
def rfc_projection(s):
    user = s.user()
    shown = s.read(user, attributes="name.familyName")
    same((shown["id"], shown["name"], shown.get("emails")), (user["id"], {"familyName": "King"}, None))
    shown = s.read(user, excludedAttributes="emails,id")
    same((shown["id"], shown.get("emails")), (user["id"], None))


@scenario
def rfc_post_search(s):
    user = s.user()
    for endpoint in ("/Users/.search", "/.search"):
        request = {"schemas": [MESSAGES + "SearchRequest"], "filter": f'userName eq "{user["userName"]}"'}
        same(ids(*s.call("POST", endpoint, request).expect(200).json["Resources"]), ids(user))


@scenario
def rfc_etag(s):
    user = s.user()
    reply = s.call("GET", user["@"]).expect(200)
    tag = reply.headers["ETag"]
    same(tag, reply.json["meta"]["version"])
    s.call("GET", user["@"], headers={"If-None-Match": tag}).expect(304)
    s.try_patch(user, op("add", "title", "Clerk"), headers={"If-Match": tag}).expect(200, 204)
    s.try_patch(user, op("add", "title", "Chief"), headers={"If-Match": tag}).expect_error(412)
    same(s.read(user)["title"], "Clerk")


@scenario
def rfc_bulk_resolves_a_forward_reference(s):
    group = {"schemas": [GROUP], "displayName": unique("Team "), "members": [{"value": "bulkId:ada"}]}
    request = {"schemas": [MESSAGES + "BulkRequest"], "Operations": [
        {"method": "POST", "path": "/Groups", "bulkId": "team", "data": group},
        {"method": "POST", "path": "/Users", "bulkId": "ada", "data": new_user()}]}
    results = {r["bulkId"]: r for r in s.call("POST", "/Bulk", request).expect(200).json["Operations"]}
    same([results[k]["status"] for k in ("team", "ada")], ["201", "201"])
    team, ada = (results[k]["location"].rsplit("/", 1)[1] for k in ("team", "ada"))
    same(members(s.read({"@": f"/Groups/{team}"})), {ada})


@scenario
def rfc_cursor_paging(s):
    tag = unique()
    created = [s.user(userName=f"{tag}-{n}") for n in range(7)]
    seen, cursor, pages = [], "", 0
    while cursor is not None and pages < 9:
        page = s.search(filter=f'userName sw "{tag}"', cursor=cursor, count=3)
        seen += [r["id"] for r in page.get("Resources", [])]
        cursor, pages = page.get("nextCursor"), pages + 1
    same(sorted(seen), sorted(ids(*created)))


@scenario
def rfc_discovery(s):
    config = s.search("/ServiceProviderConfig")
    same([config[k]["supported"] for k in ("patch", "bulk", "filter", "sort", "etag")], [True] * 5)
    assert {USER, GROUP, ENT} <= ids(*s.search("/Schemas")["Resources"])
    assert {"/Users", "/Groups"} <= {r["endpoint"] for r in s.search("/ResourceTypes")["Resources"]}
    same(s.search(f"/Schemas/{USER}")["id"], USER)


if __name__ == "__main__":
    main()
