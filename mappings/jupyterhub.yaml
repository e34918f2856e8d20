# JupyterHub 6.1. It has no disabled accounts, so a disable deletes the user. It has no passwords of its own either, and
# cannot rename a group, which is a 501.
#
# The hub must admit only the users that it has, and keep their files when it deletes them, as a rename does too:
#   c.Authenticator.allow_all = False
#   c.Authenticator.allow_existing_users = True
#   c.KubeSpawner.delete_pvc = False   # Or the like, for another spawner that deletes storage.
#
# A disable or a delete stops the user's servers, and ends their sessions and tokens.
# What stays open:
# - Anyone whom the hub's configuration admits, as by `allowed_groups`, gets a new account at their next login.
# - Files, and roles in the hub's configuration, go by name. A newcomer with a leaver's name gets those that are left.
version: 1
resources:
  User:
    http:
      path: /users
      list:
        request: GET /users?offset={offset}&limit={limit}
        headers: { Accept: application/jupyterhub-pagination+json }
        select: items
        total: _pagination.total
      find:
        name:
          request: GET /users?name_filter={value}&offset={offset}&limit={limit}
          headers: { Accept: application/jupyterhub-pagination+json }
          select: items
          total: _pagination.total
          ignores_case: true
      create: { request: "POST /users/{id}", body: "{}" }
      # The hub admits a name when it creates a user, and stops when it deletes one, but overlooks a rename. So a spare
      # user is created under the new name, trades names with the real one, and is deleted under the old name.
      update:
        - &stop_server { request: "DELETE /users/{id}/server", body: "" }
        - &stop_named_servers
          for_each: { request: "GET /users/{id}", select: "$.servers[?@.name != ''].name" }
          request: DELETE /users/{id}/servers/{item}
          body: ""
        - { request: "POST /users/{name}", body: "{}" }
        - { request: "PATCH /users/{name}", body: '{"name": "renaming-{id}"}' }
        - { request: "PATCH /users/{id}", body: '{"name": "{name}"}' }
        - { request: "PATCH /users/renaming-{id}", body: '{"name": "{id}"}' }
        - { request: "DELETE /users/{id}", body: "" }
      delete:
        - *stop_server
        - *stop_named_servers
        - DELETE /users/{id}
      errors:
        - { is: try_later, status: 400, at: message, contains: in the process of stopping }
      renames: true
      cleans_up: true
    id: name
    unmapped: keep
    on_disable: delete
    attributes:
      - { scim: userName, backend: name, write: 'ToLower([userName])' }   # As a login spells it.

  Group:
    http:
      path: /groups
      list:
        request: GET /groups?offset={offset}&limit={limit}
        headers: { Accept: application/jupyterhub-pagination+json }
        select: items
        total: _pagination.total
      create: { request: "POST /groups/{id}", body: "{}" }
      update: none
      links:
        members:
          list: { request: "GET /groups/{id}", select: users }
          of_member: { request: "GET /users/{member}", select: groups }
          add: { request: "POST /groups/{id}/users", body: '{"users": ["{member}"]}' }
          remove: { request: "DELETE /groups/{id}/users", body: '{"users": ["{member}"]}' }
      cleans_up: true
    id: name
    unmapped: keep
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: members, refers_to: User }
