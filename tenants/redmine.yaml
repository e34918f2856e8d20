# Redmine, through its database. See docs/ready-mappings.md.
version: 1
mapping: redmine
backend:
  sql:
    url: postgres://scimgate@db.example.com/redmine?sslmode=verify-full
    password: ${env:DATABASE_PASSWORD}
auth:
  - token:
      name: entra
      secret: ${env:SCIM_TOKEN}
