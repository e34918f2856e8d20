# Glewlwyd 2.7, whose scopes are shown as groups. It cannot rename a user or a scope, so that is a 501.
version: 1
resources:
  User:
    http:
      path: /user/
      list: GET /user/?offset={offset}&limit={limit}
      get: { ignores_case: true }
      update: PUT /user/{id}
      clear: empty
      cleans_up: true
      except: { username: admin }
      errors:
        - { is: conflict, status: 400, contains: already exist, field: username }
    id: username
    unmapped: keep
    attributes:
      - { scim: userName, backend: username }
      - { scim: active, backend: enabled, default: true }
      - { scim: password, backend: password }
      - { scim: displayName, backend: name }
      - { scim: 'emails[type eq "work"].value', backend: email, primary: true }

  Group:
    http:
      path: /scope/
      list: GET /scope/?offset={offset}&limit={limit}
      update: none
      cleans_up: true
      except: { name: [g_admin, g_profile, openid] }   # Built-in scopes. g_admin grants full control of the server.
      links:
        members: { on_member: scope }
    id: name
    unmapped: keep
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: members, refers_to: User }
      - { backend: password_required, constant: true }
