# FreeRADIUS's SQL module. A user is a name in radcheck. Tested with FreeRADIUS 3.2 on PostgreSQL, MariaDB and SQLite.
# Passwords are stored for PAP and MS-CHAP. CHAP needs clear text, so it stops working for a user who gets a new one.
#
# What stays open:
# - A connection that is already up. The access server holds it until it asks again, as Session-Timeout makes it do.
# - EAP-TLS and resumed TLS sessions, unless the server is set to look those users up in SQL.
# - A group that sets Auth-Type lets a disabled member in who also has an Expiration or a failed comparison in radcheck.
version: 1
resources:
  User:
    sql:
      table: radcheck
      distinct: true
      related:
        checks: { table: radcheck, key: username, pairs: { name: attribute, value: value }, new_row: { op: { constant: ":=" } } }
        rejected: { table: radcheck, key: username, match: { attribute: Auth-Type, op: ":=", value: Reject } }
        expired: { table: radcheck, key: username, match: { attribute: Expiration, op: ":=", value: Jan 01 2000 } }
        replies: { table: radreply, key: username }
      after:
        # A password in any other form would go on working.
        - when: [checks.Crypt-Password]
          run: >-
            DELETE FROM radcheck WHERE username = :username
            AND LOWER(attribute) LIKE '%password%' AND attribute NOT IN ('Crypt-Password', 'NT-Password')
    id: username
    unmapped: keep
    attributes:
      - { scim: userName, backend: username }
      - { scim: active, backend: rejected, values: { true: false, false: true }, default: true }
      # A group's Auth-Type overrides the user's, so a disable also lets the account expire.
      - { scim: active, backend: expired, values: { true: false, false: true } }
      - { scim: password, backend: checks.Crypt-Password, format: sha512_crypt }
      # MS-CHAP, and so PEAP, needs this weak hash. Leave the rule out if you use only PAP.
      - { scim: password, backend: checks.NT-Password, format: { name: nt, weak: true } }
      # The row that stands for a user who has no other. It has no effect.
      - { backend: attribute, constant: Tmp-String-9 }
      - { backend: op, constant: ":=" }
      - { backend: value, constant: scimgate }
  Group:
    sql:
      table: radusergroup
      distinct: true
      query: SELECT groupname FROM radusergroup UNION SELECT groupname FROM radgroupcheck UNION SELECT groupname FROM radgroupreply
      related:
        members: { table: radusergroup, key: groupname }
        checks: { table: radgroupcheck, key: groupname }
        replies: { table: radgroupreply, key: groupname }
    id: groupname
    unmapped: keep
    attributes:
      - { scim: displayName, backend: groupname }
      - { scim: members, backend: members.username, refers_to: User }
      # The row that stands for an empty group. The stock policy refuses a user name with a space.
      - { backend: username, constant: (no members) }
