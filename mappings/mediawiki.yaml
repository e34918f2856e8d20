# MediaWiki 1.39, on MariaDB, MySQL, PostgreSQL or SQLite. Not for wikis that share their users.
# On PostgreSQL, the account needs MediaWiki's schema on its search_path.
#
# MediaWiki has no switch for an account. A disable spoils the password, holds back resets by e-mail, and ends
# sessions, "keep me logged in", temporary passwords, bot passwords and the watchlist token.
#
# What stays open:
# - Unless $wgMainCacheType is CACHE_NONE, MediaWiki caches users, and a session lasts up to an hour longer.
#   Flush that cache to end it at once. Logins and groups are not cached.
# - Resets by e-mail, if $wgPasswordReminderResendTime is 0 and mail reaches the spoilt address.
# - Logins through an extension, such as LDAP, OAuth or single sign-on.
# - The pages under User:NAME, which belong to whoever has the name.
version: 1
table_prefix: ""
resources:
  User:
    sql:
      table: "${table_prefix}user"
      binary_text: true
      where: user_token NOT LIKE '*** INVALID ***%'   # Leaves out system users, such as "Maintenance script".
      prefixes:
        locked: { prefix: "#disabled#", columns: [user_password, user_email] }
      related:   # Only to be cleared by a delete.
        groups: { table: "${table_prefix}user_groups", key: ug_user }
        preferences: { table: "${table_prefix}user_properties", key: up_user }
        watchlist: { table: "${table_prefix}watchlist", key: wl_user }
        second_factor: { table: "${table_prefix}oathauth_users", key: id, optional: true }
      after:
        # Edits belong to an actor. That of a deleted user stays, named as imported authors are.
        - on: create
          run: INSERT INTO ${table_prefix}actor (actor_user, actor_name) VALUES (:id, :user_name)
        - on: update
          when: [user_name]
          run:
            - UPDATE ${table_prefix}actor SET actor_name = :user_name WHERE actor_user = :id
            - UPDATE ${table_prefix}ipblocks SET ipb_address = :user_name WHERE ipb_user = :id
        - on: delete
          run:
            - >-
              UPDATE ${table_prefix}actor SET actor_name = CONCAT('deleted-', actor_user, '>', actor_name), actor_user = NULL
              WHERE actor_user = :id
            - DELETE FROM ${table_prefix}ipblocks WHERE ipb_user = :id
        - when: [locked, user_password]
          run:
            - DELETE FROM ${table_prefix}bot_passwords WHERE bp_user = :id
            - DELETE FROM ${table_prefix}user_properties WHERE up_user = :id AND up_property = 'watchlisttoken'
    id: user_id
    unmapped: keep
    attributes:
      # A name gets a capital. One that MediaWiki would spell in yet another way, or reserves, is refused.
      - scim: userName
        backend: user_name
        write: >-
          IIF(Replace([userName], , "(?x) [\#<>\[\]|{}/_:\p{C}\p{IsCombiningDiacriticalMarks}\uFFFD] | [\s-[\x20]]
            | ^\s | \s$ | \s\s | ^ß | .{86} | ~~~ | %[0-9A-Fa-f]{2} | &\w+; | ^\.\.?$ | ^(\d+\.){3}(\d+|xxx)$
            | \sscript$ | (?i)^(MediaWiki\s.*|ScriptImporter|Unknown\suser|Redirect\sfixer|System\smessenger|Proxy\sblocker|DNSBL)$",
            , "", , ) = [userName],
          Append(ToUpper(Left([userName], 1)), Mid([userName], 2, 255)), IgnoreObjectFlow)
      - { scim: displayName, backend: user_real_name, placeholder: "" }
      - { scim: &address 'emails[type eq "work"].value', backend: user_email, primary: true, placeholder: "" }
      - { scim: active, backend: locked, values: { true: false, false: true }, default: true }
      - { scim: password, backend: user_password, format: mediawiki, placeholder: "" }
      - { backend: user_editcount, constant: 0 }
      - { backend: user_registration, write: Now(), format: yyyyMMddHHmmss, apply: create }
      # The address counts as confirmed, except that a disabled user gets no notifications.
      - backend: user_email_authenticated
        write: 'IIF([active], IIF(IsPresent([emails[type eq "work"].value]), Now(), ""), "")'
        format: yyyyMMddHHmmss
      # MediaWiki sends no reset until a day after the last one, whatever address it has cached.
      - { backend: user_newpass_time, write: 'IIF([active], "", "9999-01-01")', format: yyyyMMddHHmmss }
      - { backend: user_newpassword, write: '""', placeholder: "", when: [active, password, *address] }
      - { backend: user_token, write: "RandomString(32, 0, 0, 0, 32)", when: [active, password] }   # Ends sessions.
      # Otherwise MediaWiki may save a cached copy over the change.
      - { backend: user_touched, write: Now(), format: yyyyMMddHHmmss, when: [userName, displayName, active, password, *address] }

  # A group other than these has rights only if $wgGroupPermissions gives it some.
  Group:
    sql:
      table: "${table_prefix}user_groups"
      binary_text: true
      distinct: true
      names: [bot, bureaucrat, interface-admin, suppress, sysop]
      related:
        holders:
          table: "${table_prefix}user_groups"
          key: ug_group
          # Leaves out expired memberships. The times are compared as digits, which is how all but PostgreSQL hold them.
          where: >-
            ug_expiry IS NULL OR REPLACE(REPLACE(REPLACE(CAST(ug_expiry AS CHAR(19)), '-', ''), ' ', ''), ':', '')
            > REPLACE(REPLACE(REPLACE(CAST(CURRENT_TIMESTAMP AS CHAR(19)), '-', ''), ' ', ''), ':', '')
          add:   # An expired row may be in the way.
            - DELETE FROM ${table_prefix}user_groups WHERE ug_user = :ug_user AND ug_group = :ug_group
            - INSERT INTO ${table_prefix}user_groups (ug_user, ug_group) VALUES (:ug_user, :ug_group)
    id: ug_group
    unmapped: keep
    attributes:
      - { scim: displayName, backend: ug_group }
      - { scim: members, backend: holders.ug_user, refers_to: User }
      - { backend: ug_user, constant: 0 }   # The row that keeps an empty group in being names nobody.
