# Every kind of rule, on one legacy system.
version: 1
schemas:
  site:
    id: urn:example:2.0:Site
    attributes:
      - { name: locked, type: boolean }
      - { name: remote, type: boolean }
      - { name: licensed, type: boolean }
      - { name: floor, type: integer }
      - { name: rate, type: decimal }
      - { name: hired, type: dateTime }
      - { name: seen, type: dateTime }
      - { name: born }
      - { name: grade }
      - { name: tags, multiValued: true }
      - name: badges
        type: complex
        multiValued: true
        subAttributes: [{ name: value }, { name: issuer, mutability: readOnly }]
resources:
  User:
    sql:
      table: emp
      related:
        phones: { table: phone, key: emp_no }
        grants: { table: grant, key: emp_no }
        tags: { table: tag, key: emp_no }
        badges: { table: badge, key: emp_no }
    id: emp_no
    modified: updated
    unmapped: ignore
    attributes:
      - { scim: userName, backend: login, write: 'Word([userName], 1, "@")', read: 'Append([login], "@x")' }
      - { scim: externalId, backend: ext, apply: create }
      - { scim: title, backend: title }
      - { scim: nickName, backend: nick, write: 'Left(ToUpper([nickName]), 3)' }
      - { scim: name.givenName, backend: first }
      - { scim: name.familyName, backend: last, placeholder: "?" }
      - { scim: name.formatted, read: 'Join(" ", [first], [title])' }
      - { scim: locale, constant: en }
      - { scim: active, backend: status, values: { A: true, L: true, T: false } }
      - { scim: userType, backend: kind, values: { C: Contractor }, otherwise: Employee, placeholder: "-" }
      - { scim: password, backend: secret, format: ssha }
      - { scim: 'emails[type eq "work"].value', backend: mail, primary: true }
      - { scim: 'emails[type eq "home"].value', backend: mail2 }
      - { scim: 'addresses[type eq "work"].locality', backend: city }
      - { scim: 'addresses[type eq "work"].postalCode', backend: zip }
      - scim: phoneNumbers
        backend: phones
        each:
          - { scim: value, backend: number }
          - { scim: type, backend: kind, values: { W: work, M: mobile }, default: work }
          - { scim: primary, backend: main }
      - scim: roles
        backend: grants
        each:
          - { scim: value, backend: role }
          - { scim: value, backend: role_upper, write: 'ToUpper([value])' }
          - { scim: type, constant: app }
      - { scim: "enterprise:manager", backend: boss, refers_to: User }
      - { scim: "site:locked", backend: flags, bit: 2, values: { 0: false }, otherwise: true }
      - { scim: "site:remote", backend: flags, bit: 4 }
      - scim: site:licensed
        backend: licence
        write: 'IIF([site:licensed], "A", "T")'
        read: 'Switch([licence], "True", "T", "False")'
      - scim: site:grade
        backend: grade
        write: 'Switch([site:grade], "T", "Senior", "A", "Junior", "C")'
        read: 'Switch([grade], "Other", "A", "Senior", "L", "Senior", "C", "Junior")'
      - { scim: "site:floor", backend: floor }
      - { scim: "site:rate", backend: rate }
      - { scim: "site:hired", backend: hired, format: yyyyMMdd }
      - { scim: "site:seen", backend: seen, format: unix }
      - { scim: "site:born", backend: born, format: dd.MM.yyyy }
      - { scim: "site:tags", backend: tags.tag }
      - scim: site:badges
        backend: badges
        each: [{ scim: value, backend: number }, { scim: issuer, backend: issuer }]
      - { backend: sort_name, write: 'ToUpper(Join(", ", [name.familyName], [name.givenName]))' }
      - { backend: source, constant: scim }
  Group:
    sql:
      table: team
      related:
        seats: { table: seat, key: team_no }
    id: team_no
    attributes:
      - { scim: displayName, backend: name }
      - { scim: members, backend: seats.emp_no, refers_to: User }
