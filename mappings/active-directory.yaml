# Active Directory, with users and groups anywhere below the tenant's base_dn. It covers Entra's default mappings;
# what the directory has no attribute for, such as externalId, goes to the state store.
version: 1
resources:
  User:
    ldap:
      object_classes: [user]
      filter: (&(objectCategory=person)(!(isCriticalSystemObject=TRUE)))   # No computers, nor built-in accounts.
      rdn: cn
    id: objectGUID
    created: whenCreated
    modified: whenChanged
    unmapped: keep
    attributes:
      - { scim: userName, backend: userPrincipalName }
      - { backend: userAccountControl, constant: 512 }
      - { scim: active, backend: userAccountControl, bit: 2, values: { 1: false, 0: true }, default: true }
      - { scim: password, backend: unicodePwd }
      - { scim: displayName, backend: displayName }
      - { scim: name.givenName, backend: givenName }
      - { scim: name.familyName, backend: sn }
      - { scim: title, backend: title }
      - { scim: preferredLanguage, backend: preferredLanguage }
      - { scim: 'emails[type eq "work"].value', backend: mail, primary: true }
      - { scim: 'phoneNumbers[type eq "work"].value', backend: telephoneNumber }
      - { scim: 'phoneNumbers[type eq "mobile"].value', backend: mobile }
      - { scim: 'phoneNumbers[type eq "fax"].value', backend: facsimileTelephoneNumber }
      - { scim: 'addresses[type eq "work"].formatted', backend: physicalDeliveryOfficeName }
      - { scim: 'addresses[type eq "work"].streetAddress', backend: streetAddress }
      - { scim: 'addresses[type eq "work"].locality', backend: l }
      - { scim: 'addresses[type eq "work"].region', backend: st }
      - { scim: 'addresses[type eq "work"].postalCode', backend: postalCode }
      - { scim: 'addresses[type eq "work"].country', backend: co }
      - { scim: "enterprise:employeeNumber", backend: employeeNumber }
      - { scim: "enterprise:department", backend: department }
      - { scim: "enterprise:organization", backend: company }
      - { scim: "enterprise:manager", backend: manager, refers_to: User }
      # The cn comes from userName, since it must be unique. One of more than 64 characters is shortened in the middle.
      - { backend: cn, write: 'Replace([userName], , "^(.{40}).{2,}(.{23})$", , "$1~$2", , )' }
      # The part before the @, cut to 20 characters that Windows allows. If that is taken, a number is appended.
      - backend: sAMAccountName
        write: >-
          SelectUniqueValue(
            Replace(Left(Replace(NormalizeDiacritics([userName]), , "@.*|[^\\w.-]", , "", , ), 20), , "\\.+$", , "", , ),
            Append(Left(Replace(NormalizeDiacritics([userName]), , "@.*|[^\\w.-]", , "", , ), 19), "2"),
            Append(Left(Replace(NormalizeDiacritics([userName]), , "@.*|[^\\w.-]", , "", , ), 19), "3"),
            Append(Left(Replace(NormalizeDiacritics([userName]), , "@.*|[^\\w.-]", , "", , ), 14), RandomString(6, 6, 0, 0, 0)))

  Group:
    ldap:
      object_classes: [group]
      filter: (!(isCriticalSystemObject=TRUE))   # Excludes built-in groups such as Domain Admins.
      rdn: cn
    id: objectGUID
    created: whenCreated
    modified: whenChanged
    unmapped: keep
    attributes:
      - { scim: displayName, backend: cn }
      - { scim: members, backend: member, refers_to: [User, Group] }
      - backend: sAMAccountName
        write: >-
          SelectUniqueValue(
            Replace([displayName], , "[^\\w -]", , "_", , ),
            Append(Replace([displayName], , "[^\\w -]", , "_", , ), RandomString(6, 6, 0, 0, 0)))
