version: 1
resources:
  User:
    memory: {}
    id: key
    created: created
    unmapped: keep
    on_delete: delete
    attributes:
      - { scim: userName, backend: login }
      - { scim: active, backend: enabled, default: true }
      - { scim: title, backend: title }
      - { scim: name.givenName, backend: given }
      - { scim: name.familyName, backend: family }
      - { scim: password, backend: password }
      - { scim: "enterprise:manager", backend: manager, refers_to: User }
  Group:
    memory: {}
    id: number
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: members, refers_to: User }
