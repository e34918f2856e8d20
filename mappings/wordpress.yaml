# WordPress, a single site. Groups are its roles, custom ones included. Tested with WordPress 6.1 on MariaDB.
#
# WordPress cannot disable a user. So a disable puts `!` before the password's hash and sets the e-mail address aside,
# and an enable undoes both. Sessions, application passwords and reset links end for good.
#
# What stays open:
# - An administrator who sets a disabled user's password in WordPress enables that user.
# - A plugin that signs users in without their password, or keeps sessions or tokens of its own, is not stopped.
# - With a persistent object cache, such as Redis, WordPress sees a change only when that cache is flushed.
version: 1
table_prefix: wp_
resources:
  User:
    sql:
      table: "${table_prefix}users"
      query: >-
        SELECT ID, user_login, user_pass, user_nicename, user_registered, display_name,
          COALESCE(meta_value, user_email) AS user_email
        FROM ${table_prefix}users LEFT JOIN ${table_prefix}usermeta
          ON user_email = '' AND user_id = ID AND meta_key = 'scimgate_disabled_email'
      prefixes:
        locked: { prefix: "!", columns: [user_pass] }
      related:
        meta: { table: "${table_prefix}usermeta", key: user_id, pairs: { name: meta_key, value: meta_value } }
      after:
        - when: [locked]
          run: >-
            DELETE FROM ${table_prefix}usermeta
            WHERE user_id = :id AND meta_key IN ('session_tokens', '_application_passwords')
        - when: [locked, user_pass, user_email]
          run: "UPDATE ${table_prefix}users SET user_activation_key = '' WHERE ID = :id"
        # A reset by e-mail would replace the hash. A prefix on the address does not stop it: WordPress cleans the
        # address up at the first request, and sends the second to what is left.
        - when: [locked, user_email]
          run:
            - "DELETE FROM ${table_prefix}usermeta WHERE user_id = :id AND meta_key = 'scimgate_disabled_email'"
            - >-
              INSERT INTO ${table_prefix}usermeta (user_id, meta_key, meta_value)
              SELECT ID, 'scimgate_disabled_email', :user_email FROM ${table_prefix}users WHERE ID = :id AND user_pass LIKE '!%'
            - >-
              UPDATE ${table_prefix}users SET user_email = IF(user_pass LIKE '!%', '', COALESCE(:user_email, ''))
              WHERE ID = :id
    id: ID
    created: user_registered
    unmapped: keep
    attributes:
      - { scim: userName, backend: user_login }
      - { scim: 'emails[type eq "work"].value', backend: user_email, primary: true, unique: true, placeholder: "" }
      - { scim: active, backend: locked, values: { true: false, false: true }, default: true }
      # Old and new versions accept plain bcrypt. The login form trims a password and escapes its quotes.
      - scim: password
        backend: user_pass
        format: { name: bcrypt, variant: 2y, input: "<addslashes(trim(password))>" }
        placeholder: "*"
      # Themes print names as HTML, and WordPress unserializes a meta value that ends in `;` or `}`.
      - { scim: displayName, backend: display_name, write: 'Replace(Coalesce([displayName], [userName]), , "[<>]", , "", , )' }
      - { scim: name.givenName, backend: meta.first_name, write: 'Replace([name.givenName], , "[<>;}]", , "", , )' }
      - { scim: name.familyName, backend: meta.last_name, write: 'Replace([name.familyName], , "[<>;}]", , "", , )' }
      - { backend: meta.nickname, write: 'Replace([userName], , "[<>;}]", , "", , )', apply: create }
      - backend: user_nicename   # The user's part of an author page's URL.
        write: 'Left(Replace(ToLower(NormalizeDiacritics([userName])), , "[^a-z0-9_]+", , "-", , ), 50)'
        apply: create
  Group:
    sql:
      # The roles are keys of one PHP-serialized array. Each stands before `";a:`, as does only `capabilities`.
      query: >-
        WITH RECURSIVE tails (tail) AS (
          SELECT option_value FROM ${table_prefix}options WHERE option_name = '${table_prefix}user_roles'
          UNION ALL
          SELECT SUBSTRING(tail, LOCATE('";a:', tail) + 4) FROM tails WHERE LOCATE('";a:', tail) > 0
        )
        SELECT SUBSTRING_INDEX(SUBSTRING_INDEX(tail, '";a:', 1), '"', -1) AS role
        FROM tails WHERE LOCATE('";a:', tail) > 0 HAVING role <> 'capabilities'
      create: none
      update: none
      delete: none
      related:
        holders:
          table: "${table_prefix}usermeta"
          match: { meta_key: "${table_prefix}capabilities" }
          key: meta_value
          list: php_keys
          # Old plugins go by the level of the user's highest role.
          after:
            - "DELETE FROM ${table_prefix}usermeta WHERE user_id = :user_id AND meta_key = '${table_prefix}user_level'"
            - >-
              INSERT INTO ${table_prefix}usermeta (user_id, meta_key, meta_value)
              SELECT user_id, '${table_prefix}user_level', CASE
                WHEN meta_value LIKE '%"administrator"%' THEN 10 WHEN meta_value LIKE '%"editor"%' THEN 7
                WHEN meta_value LIKE '%"author"%' THEN 2 WHEN meta_value LIKE '%"contributor"%' THEN 1 ELSE 0 END
              FROM ${table_prefix}usermeta WHERE user_id = :user_id AND meta_key = '${table_prefix}capabilities'
    id: role
    unmapped: keep
    attributes:
      - { scim: displayName, backend: role }
      - { scim: members, backend: holders.user_id, refers_to: User }
