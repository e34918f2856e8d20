# A legacy database. Its tables are your own, so it needs a mapping of your own: see docs/mapping.md.
version: 1
mapping: staff   # mappings/staff.yaml
backend:
  sql:
    url: postgres://scimgate@db.example.com/hr?sslmode=verify-full   # Or mysql://, mariadb:// or sqlite://
    password: ${env:DATABASE_PASSWORD}
auth:
  - token:
      name: entra
      secret: ${env:SCIM_TOKEN}
  - jwt:   # A reporting job with a token from your OAuth server.
      name: audit
      access: read
      issuer: https://login.example.com
      audience: scimgate
rate_limit: { per_second: 100, burst: 200 }
cache: { ttl: 30s }
