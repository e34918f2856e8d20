# json-server 0.17, with the collections `users` and `groups`. A start for any plain REST API.
version: 1
resources:
  User:
    http:
      path: /users
      list: { request: "GET /users?_sort=id&_start={offset}&_limit={limit}", total: "header:X-Total-Count", page_size: 500 }
      find:
        login: { request: "GET /users?login_like=^{value|regex}$", ignores_case: true }
        manager: GET /users?manager={value}
    id: id
    unmapped: keep
    attributes:
      - { scim: userName, backend: login }
      - { scim: externalId, backend: externalId }
      - { scim: active, backend: enabled, default: true }
      - { scim: displayName, backend: name.display }
      - { scim: name.givenName, backend: name.first }
      - { scim: name.familyName, backend: name.last }
      - { scim: title, backend: title }
      - { scim: 'emails[type eq "work"].value', backend: email, primary: true }
      - scim: phoneNumbers
        backend: phones
        each:
          - { scim: value, backend: number }
          - { scim: type, backend: kind }
      - { scim: "enterprise:department", backend: department }
      - { scim: "enterprise:manager", backend: manager, refers_to: User }

  Group:
    http:
      path: /groups
      find:
        name: { request: "GET /groups?name_like=^{value|regex}$", ignores_case: true }
    id: id
    unmapped: keep
    attributes:
      - { scim: displayName, backend: name }
      # Users and groups are both numbered from 1, so each kind of member needs its own field.
      - { scim: members, backend: users, refers_to: User }
      - { scim: members, backend: groups, refers_to: Group }
