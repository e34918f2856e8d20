# Synapse 1.163, the Matrix homeserver. Groups are the rooms that the gateway's account is in.
# A Matrix ID is for ever: a rename is a 501, and a deleted user's name is a 409.
#
# A disable locks the account and signs out all its devices. A delete deactivates it.
# What stays open:
# - A token with which a disabled server administrator acts as another user. A delete ends it.
# - A token with which an administrator acts as the disabled user works again after an enable.
# - A disabled user stays in their rooms, so notifications by e-mail may go on.
version: 1
variables:
  server_name: null   # As in homeserver.yaml.
  account: null       # The Matrix ID that the gateway signs in as. Clients cannot see or change it.
resources:
  User:
    http:
      list:
        request: GET /_synapse/admin/v2/users?locked=true&guests=false&from={offset}&limit={limit}
        select: users
        total: total
        partial: true
      get:
        request: GET /_synapse/admin/v2/users/{id}
        errors: [{ is: not_found, status: 400, at: errcode }]   # Not a Matrix ID, or one of another server.
      find:
        name:
          request: GET /_synapse/admin/v2/users?user_id={value}&locked=true&deactivated=true&guests=false&from={offset}&limit={limit}
          keys: users[*].name
          total: total
          ignores_case: true
        "$.threepids[?@.medium=='email'].address":
          request: GET /_synapse/admin/v1/threepid/email/users/{value|lower}
          keys: user_id
          ignores_case: true
          errors: [{ is: empty, status: 404, at: errcode, equals: M_NOT_FOUND }]
      create: PUT /_synapse/admin/v2/users/{id}
      update: { request: "PUT /_synapse/admin/v2/users/{id}", send: changes }
      delete: { request: "POST /_synapse/admin/v1/deactivate/{id}", body: '{"erase": false}' }
      set:
        # A create ignores `locked`. A lock alone would let the old tokens work again after an enable.
        locked:
          - { request: "PUT /_synapse/admin/v2/users/{id}", body: '{"locked": {value}}' }
          - when: true
            for_each: { request: "GET /_synapse/admin/v2/users/{id}/devices", select: "devices[*].device_id" }
            request: DELETE /_synapse/admin/v2/users/{id}/devices/{item}
        password: { request: "PUT /_synapse/admin/v2/users/{id}", body: '{"password": {value}}' }
      cleans_up: true
      reserves_deleted_keys: true
      except: { name: "${var:account}", deactivated: true, is_guest: true }
      errors:
        - { is: conflict, status: 400, at: errcode, equals: M_USER_IN_USE, field: name }
        - { is: invalid, status: 400, at: errcode, equals: M_INVALID_USERNAME, field: name }
    id: name
    unmapped: keep
    attributes:
      # Escaped as Synapse's single sign-on does it: Ada@example.com is @ada=40example.com:SERVER_NAME.
      - scim: userName
        backend: name
        write: 'Join("", "@", Replace(HexEscape(ToLower([userName]), "=", "_-./+"), , "^_", , "=5f"), ":${var:server_name}")'
        read: 'HexUnescape(Replace([name], , "^@|:.*", , ""), "=")'
      - { scim: active, backend: locked, values: { false: true, true: false } }
      - { scim: password, backend: password }
      - { scim: displayName, backend: displayname, clear: empty }
      # Unique, because Synapse would silently take the address from the user who has it.
      - scim: 'emails[type eq "work"].value'
        backend: "$.threepids[?@.medium=='email'].address"
        write: 'ToLower([emails[type eq "work"].value])'
        primary: true
        unique: true

  Group:
    http:
      list: { request: GET /_matrix/client/v3/joined_rooms, keys: joined_rooms }
      get:
        request: GET /_matrix/client/v3/rooms/{id}/state/m.room.name?format=event
        errors: [{ is: not_found, status: 403, at: errcode, equals: M_FORBIDDEN }]
      find:
        content.name:
          request: GET /_synapse/admin/v1/rooms?search_term={value}&from={offset}&limit={limit}
          keys: rooms[*].room_id
          total: total_rooms
          ignores_case: true
      create: { request: POST /_matrix/client/v3/createRoom, body: '{"name": {content.name}, "preset": "private_chat"}', id: room_id }
      update: { request: "PUT /_matrix/client/v3/rooms/{id}/state/m.room.name", body: '{"name": {content.name}}' }
      omit: [event_id, origin_server_ts, sender, state_key, type, unsigned]   # These describe the event, not the room.
      # Everyone on this server leaves the room. Its messages stay in the database.
      delete: { request: "DELETE /_synapse/admin/v1/rooms/{id}", body: '{"purge": false}' }
      links:
        members:
          list: { request: "GET /_synapse/admin/v1/rooms/{id}/members", select: members }
          of_member: { request: "GET /_synapse/admin/v1/users/{member}/joined_rooms", select: joined_rooms }
          add: { request: "POST /_synapse/admin/v1/join/{id}", body: '{"user_id": "{member}"}' }
          remove: { request: "POST /_matrix/client/v3/rooms/{id}/kick", body: '{"user_id": "{member}"}' }
      cleans_up: true
    id: { backend: room_id, reused: false }
    unmapped: keep
    attributes:
      - { scim: displayName, backend: content.name }
      - { scim: members, backend: members, refers_to: User }
