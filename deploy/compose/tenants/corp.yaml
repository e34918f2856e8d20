version: 1
mapping: openldap
backend:
  ldap:
    url: ${env:LDAP_URL}
    bind_dn: uid=svc,dc=example,dc=com
    password: svc-secret
    base_dn: dc=example,dc=com
auth:
  - token: { name: trial, secret: "${env:SCIM_TOKEN}" }
