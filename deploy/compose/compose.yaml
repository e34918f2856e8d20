# A gateway with Redis, in front of an empty OpenLDAP directory. For trying things out: the directory's password is public.
#
#   SCIM_TOKEN=... ADMIN_TOKEN=... docker compose up --build
#
# The tenant's URL is http://127.0.0.1:8080/corp/scim/v2, and the console is at http://127.0.0.1:9090.
name: scimgate
services:
  scimgate:
    build: { context: ../.., dockerfile: deploy/Dockerfile }
    read_only: true
    cap_drop: [ALL]
    environment:
      SCIMGATE_PUBLIC_URL: http://127.0.0.1:8080
      SCIMGATE_REDIS: redis://redis:6379
      SCIMGATE_ADMIN_TOKEN: ${ADMIN_TOKEN:?`scimgate token` makes one}
      SCIM_TOKEN: ${SCIM_TOKEN:?`scimgate token` makes one}
      LDAP_URL: ldap://openldap:389
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9090:9090"]
    volumes: ["./tenants:/etc/scimgate/tenants:ro", "state:/var/lib/scimgate"]
    tmpfs: [/tmp]
    depends_on: [redis, openldap]

  redis:
    image: redis:7-alpine
    command: [redis-server, --save, "", --maxmemory, 64mb, --maxmemory-policy, allkeys-lru]

  openldap:
    build:
      dockerfile_inline: |
        FROM debian:bookworm-slim
        RUN apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends slapd
    command: [sh, /seed/start-slapd, /seed/estate, /data, "ldap://:389"]
    volumes: ["./start-slapd:/seed/start-slapd:ro", "../../tests/estate/legacy:/seed/estate:ro", "directory:/data"]

volumes:
  state:
  directory:
