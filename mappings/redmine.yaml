# Redmine 5.0, on PostgreSQL, MariaDB, MySQL 8 or SQLite.
#
# A disable locks the account, and ends its sessions, autologin cookies, reset links, API key and Atom key.
# A group's members get its roles in projects. What a deleted user wrote passes to "Anonymous", as in Redmine.
#
# What stays open:
# - A user with an LDAP authentication mode logs in with the directory's password, and not with the one set here.
# - Self-registration, and LDAP's "on-the-fly user creation", let a deleted user make a new account.
version: 1
resources:
  User:
    sql:
      table: users
      match: { type: User }
      related:
        mail: { table: email_addresses, key: user_id, match: { is_default: true }, new_row: { created_on: now, updated_on: now } }
        # Only to be cleared by a delete.
        addresses: { table: email_addresses, key: user_id }
        preferences: { table: user_preferences, key: user_id }
        private_queries: { table: queries, key: user_id, match: { visibility: 0 } }
        custom_values: &custom_values { table: custom_values, key: customized_id, match: { customized_type: Principal } }
        watched: &watched { table: watchers, key: user_id }
      after:
        - { when: [status], run: "DELETE FROM tokens WHERE user_id = :id AND action <> 'twofa_backup_code'" }
        - { when: [hashed_password], run: "DELETE FROM tokens WHERE user_id = :id AND action IN ('session', 'autologin', 'recovery')" }
        - { when: [mail.address], run: "DELETE FROM tokens WHERE user_id = :id AND action = 'recovery'" }
        - &leave_projects
          on: delete
          run:
            - DELETE FROM member_roles WHERE member_id IN (SELECT id FROM members WHERE user_id = :id)
            - DELETE FROM members WHERE user_id = :id
            - UPDATE issues SET assigned_to_id = NULL WHERE assigned_to_id = :id
            - UPDATE issue_categories SET assigned_to_id = NULL WHERE assigned_to_id = :id
            - UPDATE projects SET default_assigned_to_id = NULL WHERE default_assigned_to_id = :id
        - on: delete
          run:
            - DELETE FROM tokens WHERE user_id = :id
            - UPDATE changesets SET user_id = NULL WHERE user_id = :id
            - UPDATE attachments SET author_id = (SELECT MIN(id) FROM users WHERE type = 'AnonymousUser') WHERE author_id = :id
            - UPDATE comments SET author_id = (SELECT MIN(id) FROM users WHERE type = 'AnonymousUser') WHERE author_id = :id
            - UPDATE issues SET author_id = (SELECT MIN(id) FROM users WHERE type = 'AnonymousUser') WHERE author_id = :id
            - UPDATE journals SET user_id = (SELECT MIN(id) FROM users WHERE type = 'AnonymousUser') WHERE user_id = :id
            - UPDATE messages SET author_id = (SELECT MIN(id) FROM users WHERE type = 'AnonymousUser') WHERE author_id = :id
            - UPDATE news SET author_id = (SELECT MIN(id) FROM users WHERE type = 'AnonymousUser') WHERE author_id = :id
            - UPDATE queries SET user_id = (SELECT MIN(id) FROM users WHERE type = 'AnonymousUser') WHERE user_id = :id
            - UPDATE time_entries SET user_id = (SELECT MIN(id) FROM users WHERE type = 'AnonymousUser') WHERE user_id = :id
            - UPDATE wiki_contents SET author_id = (SELECT MIN(id) FROM users WHERE type = 'AnonymousUser') WHERE author_id = :id
            - UPDATE wiki_content_versions SET author_id = (SELECT MIN(id) FROM users WHERE type = 'AnonymousUser') WHERE author_id = :id
    id: id
    created: created_on
    modified: updated_on
    unmapped: keep
    attributes:
      # Names that Redmine finds invalid are refused, because it could never save that user again.
      - { scim: userName, backend: login, write: 'IIF(Replace([userName], , "[^A-Za-z0-9_@.-]|.{61}", , "", , ) = [userName], [userName], IgnoreObjectFlow)' }
      - { scim: name.givenName, backend: firstname, placeholder: "-" }
      - { scim: name.familyName, backend: lastname, placeholder: "-", write: 'IIF(Len([name.familyName]) > 30, IgnoreObjectFlow, [name.familyName])' }
      - { scim: 'emails[type eq "work"].value', backend: mail.address, primary: true, unique: true }
      # 2, "registered", is not listed as false: such a user may activate the account, so a disable must lock it.
      - { scim: active, backend: status, values: { 1: true, 3: false }, default: true }
      - scim: password
        backend: hashed_password
        format:
          template: <hex(sha1(salt, hex(sha1(password))))>
          salt: { backend: salt, alphabet: hex, length: 32 }
          weak: true
      - { backend: passwd_changed_on, write: Now(), when: [password] }
      - { backend: mail_notification, constant: only_my_events }

  Group:
    sql:
      table: users
      match: { type: Group }
      related:
        custom_values: *custom_values
        watched: *watched
        seats:
          table: groups_users
          key: group_id
          # The row grants nothing by itself. Redmine gives each member a copy of the group's roles.
          after:
            # Only locks a row, so that simultaneous changes to a user's groups take turns.
            - UPDATE roles SET builtin = 1 WHERE builtin = 1
            - on: add
              run:
                - >-
                  INSERT INTO members (user_id, project_id, created_on)
                  SELECT :user_id, project_id, CURRENT_TIMESTAMP FROM members
                  WHERE user_id = :group_id AND project_id NOT IN (SELECT project_id FROM members WHERE user_id = :user_id)
                - >-
                  INSERT INTO member_roles (member_id, role_id, inherited_from)
                  SELECT own.id, r.role_id, r.id FROM member_roles r
                  JOIN members m ON m.id = r.member_id AND m.user_id = :group_id
                  JOIN members own ON own.project_id = m.project_id AND own.user_id = :user_id
            - on: remove
              run:
                # Subprojects have copies of the copies.
                - >-
                  DELETE FROM member_roles WHERE id IN (SELECT id FROM (
                    WITH RECURSIVE copies (id) AS (
                      SELECT own.id FROM member_roles own
                      JOIN members u ON u.id = own.member_id AND u.user_id = :user_id
                      JOIN member_roles r ON r.id = own.inherited_from
                      JOIN members m ON m.id = r.member_id AND m.user_id = :group_id
                      UNION SELECT r.id FROM member_roles r JOIN copies ON r.inherited_from = copies.id
                    ) SELECT id FROM copies) doomed)
                - DELETE FROM members WHERE user_id = :user_id AND NOT EXISTS (SELECT 1 FROM member_roles WHERE member_id = members.id)
                - >-
                  UPDATE issue_categories SET assigned_to_id = NULL
                  WHERE assigned_to_id = :user_id AND project_id NOT IN (SELECT project_id FROM members WHERE user_id = :user_id)
                - >-
                  UPDATE projects SET default_assigned_to_id = NULL
                  WHERE default_assigned_to_id = :user_id AND id NOT IN (SELECT project_id FROM members WHERE user_id = :user_id)
      after: *leave_projects
    id: id
    created: created_on
    modified: updated_on
    unmapped: keep
    attributes:
      - { scim: displayName, backend: lastname }
      - { scim: members, backend: seats.user_id, refers_to: User }
