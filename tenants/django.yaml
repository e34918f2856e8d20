# A Django project's database, through the ready mapping. docs/ready-mappings.md lists the rights that the account needs.
version: 1
mapping: django
backend:
  sql:
    url: postgres://scimgate@db.example.com/project?sslmode=verify-full
    password: ${env:DATABASE_PASSWORD}
auth:
  - token:
      name: entra
      secret: ${env:SCIM_TOKEN}
