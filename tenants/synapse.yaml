# Synapse, through the ready mapping. The gateway's account is a server administrator that no person uses.
version: 1
mapping: synapse
variables:
  server_name: example.com
  account: "@scimgate:example.com"
backend:
  http:
    url: https://matrix.example.com   # Both /_matrix/client and /_synapse/admin must be reachable here.
    auth:
      bearer: ${env:API_TOKEN}   # The account's access token.
auth:
  - token:
      name: entra
      secret: ${env:SCIM_TOKEN}
