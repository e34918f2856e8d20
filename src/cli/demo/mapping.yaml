# Maps the attributes that Entra sends by default onto the demo's personnel system.
version: 1
resources:
  User:
    sql:
      table: PERSMAST
      where: RECTYP = 'E'   # Employees only: service accounts stay hidden.
      related:
        phones: { table: PERSTEL, key: PERSNO }
    id: { backend: PERSNO, prefix: u- }
    created: CRTDTS
    modified: CHGDTS
    attributes:
      - { scim: userName, backend: USRID }
      - { scim: externalId, backend: XREF }
      # 10 is employed, 30 on leave and 90 gone. Where two codes have the same value, the first is written.
      - { scim: active, backend: STSCOD, values: { "10": true, "30": true, "90": false }, default: true }
      - { scim: displayName, backend: DSPNAM }
      - { scim: name.givenName, backend: FSTNAM }
      - { scim: name.familyName, backend: LSTNAM, placeholder: "?" }
      # A full name that a client sent is returned as sent. Old rows have none, so theirs is built from its parts.
      - scim: name.formatted
        backend: FULNAM
        read: 'Coalesce([FULNAM], Join(" ", [FSTNAM], Switch([LSTNAM], [LSTNAM], "?", "")))'
      - { scim: title, backend: JOBTTL }
      - { scim: preferredLanguage, backend: LNGCOD }
      - { scim: 'emails[type eq "work"].value', backend: EMLADR, primary: true }
      - { scim: 'addresses[type eq "work"].formatted', backend: OFFICE }
      - { scim: 'addresses[type eq "work"].streetAddress', backend: ADDR1 }
      - { scim: 'addresses[type eq "work"].locality', backend: CITY }
      - { scim: 'addresses[type eq "work"].region', backend: STATE }
      - { scim: 'addresses[type eq "work"].postalCode', backend: ZIPCOD }
      - { scim: 'addresses[type eq "work"].country', backend: CNTRY }
      - scim: phoneNumbers
        backend: phones
        each:
          - { scim: value, backend: TELNO }
          - { scim: type, backend: TELTYP, values: { W: work, M: mobile, F: fax }, default: work }
      - { scim: "enterprise:employeeNumber", backend: BADGE }
      - { scim: "enterprise:department", backend: DEPT }
      - { scim: "enterprise:manager", backend: MGRNO, refers_to: User }
      - { backend: SRTKEY, write: 'ToUpper(Join(", ", [name.familyName], [name.givenName]))' }
      - { backend: RECTYP, constant: E }

  Group:
    sql:
      table: AUTGRP
      related:
        members: { table: AUTMBR, key: GRPNO }
    id: { backend: GRPNO, prefix: g- }
    created: CRTDTS
    modified: CHGDTS
    attributes:
      - { scim: displayName, backend: GRPNAM }
      - { scim: externalId, backend: XREF }
      - { scim: members, backend: members.PERSNO, refers_to: User }
