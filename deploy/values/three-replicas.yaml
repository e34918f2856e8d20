# Apply these values on top of one-replica.yaml. The Secret also has the keys redis-url and state-url.
replicas: 3
redis: { secret: scimgate }
state:
  kind: postgres
  postgres: { secret: scimgate }
