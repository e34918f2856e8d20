# OpenLDAP 2.5 with POSIX accounts and groups (nis.schema), and the ppolicy overlay. docs/posix.md explains it.
# A posixGroup cannot hold another group, nor a user whose name is not ASCII. A disable leaves open sessions, and SSH
# keys on a host that does not check shadowExpire.
version: 1
resources:
  User:
    ldap:
      base: ou=people
      object_classes: [posixAccount]
      extra_classes: [inetOrgPerson, shadowAccount]
      rdn: uid
      new_entry:
        uidNumber: { counter: "cn=nextUid,ou=people", holds: next, min: 10000, max: 59999 }
        # The number keeps a newcomer out of the home of an earlier user of the name.
        homeDirectory: { append: uidNumber }
    id: entryUUID
    created: createTimestamp
    modified: modifyTimestamp
    unmapped: keep
    attributes:
      # Hosts misread a name with a colon, a comma, a control character, a leading hyphen or only digits.
      - scim: userName
        backend: uid
        write: 'IIF(Replace([userName], , "[:,\\p{Cc}]|^\\s*-|^\\s*[0-9]+\\s*$", , "", , ) = [userName], [userName], IgnoreObjectFlow)'
      - { scim: active, backend: pwdAccountLockedTime, values: { "000001010000Z": false }, otherwise: true }
      # A login with an SSH key makes no bind, so the lock above does not stop it.
      - { scim: active, backend: shadowExpire, expiry: true, format: unix_days }
      - { scim: password, backend: userPassword }
      - { scim: displayName, backend: displayName }
      - { scim: name.givenName, backend: givenName }
      - { scim: name.familyName, backend: sn, placeholder: "?" }
      - { scim: title, backend: title }
      - { scim: preferredLanguage, backend: preferredLanguage }
      - { scim: 'emails[type eq "work"].value', backend: mail, primary: true }
      - { scim: 'phoneNumbers[type eq "work"].value', backend: telephoneNumber }
      - { scim: 'phoneNumbers[type eq "mobile"].value', backend: mobile }
      - { scim: 'phoneNumbers[type eq "fax"].value', backend: facsimileTelephoneNumber }
      - { scim: 'addresses[type eq "work"].formatted', backend: physicalDeliveryOfficeName }
      - { scim: 'addresses[type eq "work"].streetAddress', backend: street }
      - { scim: 'addresses[type eq "work"].locality', backend: l }
      - { scim: 'addresses[type eq "work"].region', backend: st }
      - { scim: 'addresses[type eq "work"].postalCode', backend: postalCode }
      - { scim: "enterprise:employeeNumber", backend: employeeNumber }
      - { scim: "enterprise:department", backend: departmentNumber }
      - { scim: "enterprise:organization", backend: o }
      - { scim: "enterprise:manager", backend: manager, refers_to: User }
      # The `cn` of an existing entry stays, since it may be the person's full name or a part of the DN.
      - { backend: cn, apply: create, write: 'Coalesce([displayName], [userName])' }
      - { backend: gidNumber, constant: 100 }   # The group `users`.
      - { backend: loginShell, constant: /bin/bash }
      # The part before the @, in characters that are safe in a path.
      - backend: homeDirectory
        apply: create
        write: 'Join("", "/home/", Left(Replace(NormalizeDiacritics([userName]), , "@.*|[^A-Za-z0-9_.-]", , "", , ), 32), "-")'

  Group:
    ldap:
      base: ou=groups
      object_classes: [posixGroup]
      rdn: cn
      new_entry:
        gidNumber: { counter: "cn=nextGid,ou=groups", holds: next, min: 10000, max: 59999 }
      primary_group: { attribute: gidNumber, fallback: 100 }
    id: entryUUID
    created: createTimestamp
    modified: modifyTimestamp
    unmapped: keep
    attributes:
      - { scim: displayName, backend: cn }
      - { scim: members, backend: memberUid, refers_to: User, by: uid }
