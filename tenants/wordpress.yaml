# WordPress's database, through the ready mapping. docs/ready-mappings.md lists the rights that the account needs.
version: 1
mapping: wordpress
backend:
  sql:
    url: mysql://scimgate@db.example.com/wordpress?ssl-mode=verify_identity
    password: ${env:DATABASE_PASSWORD}
    table_prefix: wp_   # As in wp-config.php.
auth:
  - token:
      name: entra
      secret: ${env:SCIM_TOKEN}
