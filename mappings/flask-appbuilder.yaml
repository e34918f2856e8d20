# Flask-AppBuilder, which keeps the users of Superset and Airflow. Groups are its roles.
# Tested with Flask-AppBuilder 5.3 on PostgreSQL, MariaDB and SQLite.
#
# What stays open:
# - Sessions, JWTs and API keys stop while a user is disabled, but work again after an enable, and survive a new password.
# - A role that a user has through one of the application's own groups (ab_group) is neither shown nor revoked.
version: 1
resources:
  User:
    sql:
      table: ab_user
      where: username <> '(reserved key)'
      new_row: { id: { sequence: ab_user_id_seq } }
      related:
        # A delete clears these. Other rows that name the user, such as Superset's charts, block it, and it then disables.
        created_users: { table: ab_user, key: created_by_fk }
        changed_users: { table: ab_user, key: changed_by_fk }
        own_groups: { table: ab_user_group, key: user_id, optional: true }
        api_keys: { table: ab_api_key, key: user_id, optional: true }
      # A session holds only the user's key, and SQLite gives the highest one out again. So a disabled row keeps it.
      after:
        in: sqlite
        on: delete
        run:
          - DELETE FROM ab_user WHERE username = '(reserved key)' AND id < :id
          - >-
            INSERT INTO ab_user (id, username, email, first_name, last_name, password, active)
            SELECT :id, '(reserved key)', '(reserved key)', '', '', '!', 0 WHERE NOT EXISTS (SELECT 1 FROM ab_user WHERE id > :id)
    id: id
    created: created_on
    modified: changed_on
    unmapped: keep
    attributes:
      - { scim: userName, backend: username }
      - { scim: name.givenName, backend: first_name, placeholder: "" }
      - { scim: name.familyName, backend: last_name, placeholder: "" }
      # The address is required and unique, so a user without one gets the name.
      - scim: 'emails[type eq "work"].value'
        backend: email
        write: 'Coalesce([emails[type eq "work"].value], [userName])'
        primary: true
        unique: true
      - { scim: active, backend: active, default: true }
      # Not scrypt, which Werkzeug reads only from 2.3.
      - { scim: password, backend: password, format: werkzeug_pbkdf2, placeholder: "!" }
  Group:
    sql:
      table: ab_role
      new_row: { id: { sequence: ab_role_id_seq } }
      related:
        members: { table: ab_user_role, key: role_id, new_row: { id: { sequence: ab_user_role_id_seq } } }
        permissions: { table: ab_permission_view_role, key: role_id }
        own_groups: { table: ab_group_role, key: role_id, optional: true }
    id: id
    unmapped: keep
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: members.user_id, refers_to: User }
