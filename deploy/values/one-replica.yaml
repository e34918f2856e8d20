# The Secret `scimgate` has the keys ldap-password, corp-token and admin-token.
tenants:
  corp: |
    version: 1
    mapping: openldap
    backend:
      ldap:
        url: ldaps://ldap.example.com
        bind_dn: uid=svc,dc=example,dc=com
        password: ${file:../secrets/ldap-password}
        base_dn: dc=example,dc=com
    auth:
      - token: { name: entra, secret: "${file:../secrets/corp-token}" }
secrets: [scimgate]
adminToken: { secret: scimgate }
ingress: { enabled: true, host: scim.example.com }
