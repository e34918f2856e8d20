# Django's own users and groups (django.contrib.auth). Tested with Django 5.2 on PostgreSQL, MariaDB and SQLite.
# A project with its own user model needs a copy of this file with its table's name.
#
# What stays open:
# - Sessions stop while a user is disabled, but work again after an enable. Only a new password ends them.
# - A reset link that was sent before a disable still sets the password. The user stays disabled.
version: 1
resources:
  User:
    sql:
      table: auth_user
      related:
        # Django deletes these along with a user. Rows in the project's own tables block a delete, which then disables.
        permissions: { table: auth_user_user_permissions, key: user_id }
        admin_log: { table: django_admin_log, key: user_id, optional: true }
    id: id
    created: date_joined
    unmapped: keep
    attributes:
      - { scim: userName, backend: username }
      - { scim: name.givenName, backend: first_name, placeholder: "" }
      - { scim: name.familyName, backend: last_name, placeholder: "" }
      - { scim: 'emails[type eq "work"].value', backend: email, primary: true, placeholder: "" }
      - { scim: active, backend: is_active, default: true }
      - { scim: password, backend: password, format: django, placeholder: "!" }   # `!` is Django's unusable password.
      - { backend: is_staff, constant: false }
      - { backend: is_superuser, constant: false }
  Group:
    sql:
      table: auth_group
      related:
        members: { table: auth_user_groups, key: group_id }
        permissions: { table: auth_group_permissions, key: group_id }
    id: id
    unmapped: keep
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: members.user_id, refers_to: User }
