# A web API, here Glewlwyd's, through the ready mapping. docs/http.md has the other ways to sign in.
version: 1
mapping: glewlwyd
backend:
  http:
    url: https://sso.example.com/api
    auth:
      login:   # Its cookie is sent with every call, and renewed when it expires.
        call: POST /auth/
        user: admin
        password: ${env:API_PASSWORD}
    per_second: 50   # The most calls a second that each replica makes.
auth:
  - token:
      name: entra
      secret: ${env:SCIM_TOKEN}
