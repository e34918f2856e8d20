# 389 Directory Server 2.3, with or without the MemberOf and Referential Integrity plugins. docs/posix.md explains it.
# While the 7-bit check plugin is on, names are ASCII only. A disable leaves connections that are bound, and SSH keys
# on a host that does not check nsAccountLock.
version: 1
resources:
  User:
    ldap:
      base: ou=people
      object_classes: [top]
      extra_classes: [inetOrgPerson]
      filter: (|(objectClass=inetOrgPerson)(objectClass=nsPerson))   # dsidm makes the second kind.
      rdn: uid
    id: nsUniqueId
    created: createTimestamp
    modified: modifyTimestamp
    unmapped: keep
    attributes:
      - { scim: userName, backend: uid }
      - { scim: active, backend: nsAccountLock, values: { "true": false }, otherwise: true }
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

  Group:
    ldap:
      base: ou=groups
      object_classes: [groupOfNames]
      rdn: cn
    id: nsUniqueId
    created: createTimestamp
    modified: modifyTimestamp
    unmapped: keep
    attributes:
      - { scim: displayName, backend: cn }
      - { scim: members, backend: member, refers_to: [User, Group] }
