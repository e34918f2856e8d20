# RabbitMQ, through the ready mapping. The gateway's user needs the tag `administrator`.
version: 1
mapping: rabbitmq
variables:
  account: scimgate
backend:
  http:
    url: https://rabbit.example.com:15671/api
    auth:
      basic:
        user: scimgate
        password: ${env:API_PASSWORD}
auth:
  - token:
      name: entra
      secret: ${env:SCIM_TOKEN}
