# An OU in Active Directory, through the ready mapping.
version: 1
mapping: active-directory
backend:
  ldap:
    url: [ldaps://dc1.corp.example.com, ldaps://dc2.corp.example.com]   # Passwords need TLS.
    # ca: ${file:corp-ca.pem}   # If the host does not trust the domain's CA.
    bind_dn: scimgate@corp.example.com
    password: ${env:LDAP_PASSWORD}
    base_dn: OU=Provisioned,DC=corp,DC=example,DC=com   # Nothing outside it is shown or changed.
auth:
  - token:
      name: entra
      secret: ${env:SCIM_TOKEN}
