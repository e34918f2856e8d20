# A small example for SQL, to copy and adapt. It fits these tables:
#
#   CREATE TABLE staff (id SERIAL PRIMARY KEY, login VARCHAR(120) NOT NULL, ext_ref VARCHAR(64), first_name VARCHAR(60),
#                       last_name VARCHAR(60), mail VARCHAR(120), status CHAR(1));
#   CREATE TABLE team (id SERIAL PRIMARY KEY, name VARCHAR(120) NOT NULL);
#   CREATE TABLE team_member (team_id INTEGER REFERENCES team, staff_id INTEGER REFERENCES staff);
version: 1
resources:
  User:
    sql: { table: staff }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: externalId, backend: ext_ref }
      - { scim: name.givenName, backend: first_name }
      - { scim: name.familyName, backend: last_name }
      - { scim: 'emails[type eq "work"].value', backend: mail, primary: true }
      - { scim: active, backend: status, values: { A: true, X: false }, default: true }

  Group:
    sql:
      table: team
      related:
        members: { table: team_member, key: team_id }
    id: id
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: members.staff_id, refers_to: User }
