# A 389 Directory Server, through the ready mapping. Its SCIM URL is /389-ds/scim/v2, after this file's name.
version: 1
mapping: 389-ds
backend:
  ldap:
    url: [ldaps://ldap1.example.com, ldaps://ldap2.example.com]   # The first that answers is used.
    bind_dn: uid=scimgate,ou=services,dc=example,dc=com
    password: ${env:LDAP_PASSWORD}
    base_dn: dc=example,dc=com   # The mapping expects ou=people and ou=groups below it.
auth:
  - token:
      name: entra
      secret: ${env:SCIM_TOKEN}   # Or `sha256:`, with the digest that `scimgate token` prints.
