# MediaWiki, through its database. See docs/ready-mappings.md.
version: 1
mapping: mediawiki
backend:
  sql:
    url: mysql://scimgate@db.example.com/my_wiki?ssl-mode=verify_identity
    password: ${env:DATABASE_PASSWORD}
    table_prefix: ""   # $wgDBprefix
auth:
  - token:
      name: entra
      secret: ${env:SCIM_TOKEN}
