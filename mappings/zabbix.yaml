# Zabbix 6.0, on PostgreSQL, MariaDB or MySQL.
#
# A disable puts the user into a disabled group, such as "Disabled", ends their sessions and switches off their API
# tokens. New users get the role "User role", and see no hosts until they are in a group. Roles and media, such as
# e-mail addresses, are set in Zabbix. As there, the owner of a dashboard, map or report cannot be deleted: the
# request fails, and leaves the user disabled.
#
# What stays open:
# - API tokens that an administrator made for other users, and so has seen.
# - Under LDAP, HTTP or SAML authentication, the password that is set here is not used. A disable still holds.
version: 1
resources:
  User:
    sql:
      table: users
      where: username <> 'guest'   # To enable it would let anyone in.
      new_row:
        userid: { counter: ids.nextid, row: { table_name: users, field_name: userid } }
      related:
        barred:
          table: users_groups
          key: userid
          where: usrgrpid IN (SELECT usrgrpid FROM usrgrp WHERE users_status = 1)
          new_row:
            id: &seat_id { counter: ids.nextid, row: { table_name: users_groups, field_name: id } }
            usrgrpid: { sql: (SELECT MIN(usrgrpid) FROM usrgrp WHERE users_status = 1) }
      delete:
        - UPDATE token SET creator_userid = NULL WHERE creator_userid = :id
        # The database would delete the user's reports too.
        - DELETE FROM users WHERE userid = :id AND NOT EXISTS (SELECT 1 FROM report WHERE report.userid = :id)
      after:
        - { when: [barred, passwd], run: "DELETE FROM sessions WHERE userid = :id" }
        - { when: [barred], run: "UPDATE token SET status = 1 WHERE userid = :id" }
    id: userid
    unmapped: keep
    attributes:
      - { scim: userName, backend: username }
      - { scim: name.givenName, backend: name, placeholder: "" }
      - { scim: name.familyName, backend: surname, placeholder: "" }
      - { scim: active, backend: barred, values: { true: false, false: true }, default: true }
      - { scim: password, backend: passwd, format: { name: bcrypt, variant: 2y }, placeholder: "" }
      - { backend: roleid, constant: 1 }

  Group:
    sql:
      table: usrgrp
      # Groups that disable, or that bar the frontend, are left out. To empty one would let its members in.
      where: users_status = 0 AND gui_access <> 3
      new_row:
        usrgrpid: { counter: ids.nextid, row: { table_name: usrgrp, field_name: usrgrpid } }
      related:
        seats: { table: users_groups, key: usrgrpid, new_row: { id: *seat_id } }
    id: usrgrpid
    unmapped: keep
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: seats.userid, refers_to: User }
