# RabbitMQ 3.10, through its management API. Groups are virtual hosts, and `roles` are tags such as `monitoring`.
# RabbitMQ cannot rename a user or a virtual host, so that is a 501.
#
# A disable spoils the password hash, limits the user to no connections, and closes those that are open.
# What stays open:
# - Logins through another authentication backend, such as LDAP or OAuth 2.
# - Perhaps logins by client certificate over MQTT or STOMP. Only AMQP 0-9-1 and the management API are tested.
# - An administrator who sets a disabled user's password in RabbitMQ lets that user into the management API again.
version: 1
variables:
  account: null   # The user that the gateway signs in as. Clients cannot see or change it.
resources:
  User:
    http:
      path: /users
      # A PUT creates or replaces, and wipes the password and the tags unless they are sent.
      create: { request: "PUT /users/{id}", body: '{"password_hash": "{password_hash}", "tags": {tags}}' }
      update: PUT /users/{id}
      set:
        password: { request: "PUT /users/{id}", body: '{"password": {value}, "tags": {tags}}' }
        "$.limits['max-connections']":
          - when: 0
            request: PUT /user-limits/{id}/max-connections
            headers: { Accept: "*/*" }   # It answers 406 to a client that accepts only JSON.
            body: '{"value": 0}'
          - { when: 0, request: "DELETE /connections/username/{id}" }
          - { when: "", request: "DELETE /user-limits/{id}/max-connections", headers: { Accept: "*/*" } }
      clear: empty
      cleans_up: true
      except: { name: "${var:account}" }
    id: name
    unmapped: keep
    attributes:
      - { scim: userName, backend: name }
      - { scim: active, backend: password_hash, lock_prefix: disabled }   # The field must stay valid base64.
      - { backend: "$.limits['max-connections']", write: 'IIF([active] = "False", 0, "")' }
      - { scim: password, backend: password }
      - { scim: roles, backend: tags, default: [] }   # With a default, a PUT that leaves out `roles` keeps them.

  Group:
    http:
      path: /vhosts
      create: { request: "PUT /vhosts/{id}", body: "{}" }
      update: none
      delete:
        # Deleting a virtual host deletes its messages, so one that has a queue is refused.
        - { request: "GET /queues/{id}?columns=name", errors: [{ is: conflict, at: "$[0].name" }] }
        - DELETE /vhosts/{id}
      links:
        members:
          list: { request: "GET /vhosts/{id}/permissions", select: "$[*].user" }
          of_member: { request: "GET /users/{member}/permissions", select: "$[*].vhost" }
          add: { request: "PUT /permissions/{id}/{member}", body: '{"configure": ".*", "write": ".*", "read": ".*"}' }
          remove:
            - DELETE /permissions/{id}/{member}
            - DELETE /connections/username/{member}   # An open connection would go on receiving messages.
      cleans_up: true
    id: name
    unmapped: keep
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: members, refers_to: User }
