# No image is published: build deploy/Dockerfile and push it.
image:
  repository: scimgate
  tag: ""   # By default the chart's appVersion.
  pullPolicy: IfNotPresent
  pullSecrets: []

# More than one needs `redis`, and a `state.kind` other than `volume`.
replicas: 1

# Where clients reach the gateway. By default the Ingress's host, or else the Service.
publicUrl: ""

# The text of each file, by its name without `.yaml`: --set-file tenants.acme=tenants/acme.yaml
# A name under `mappings` may end in `.json`, for a schema. Changes need no restart.
tenants: {}
mappings: {}
# ConfigMaps of your own, whose keys are file names such as `acme.yaml`.
existingTenants: []
existingMappings: []

# Secrets whose keys tenant files read as ${file:../secrets/KEY}. Changes need no restart.
secrets: []

# Each names a Secret, and the key in it.
adminToken: { secret: "", key: admin-token }   # Enables the console.
redis: { secret: "", key: redis-url }

state:
  # volume: SQLite, for one replica. postgres: for any number. none: only for tenants that need no state store.
  kind: volume
  volume: { size: 2Gi, storageClass: "", existingClaim: "" }
  postgres: { secret: "", key: state-url }

# Runs `scimgate check` before each pod starts. With rolling upgrades, an error in any tenant keeps new pods
# from starting. Otherwise a pod starts as long as one tenant loads.
check: true
# Seconds for which a pod goes on serving after SIGTERM, while endpoints are updated.
drainSeconds: 5
# Listens on IPv6 too, which a cluster without IPv4 needs.
ipv6: false
# Address ranges whose X-Forwarded-For is trusted, such as the ingress controller's.
trustedProxies: []
# Further variables, as in a container: OTEL_EXPORTER_OTLP_ENDPOINT, say.
env: []

service:
  type: ClusterIP
  port: 80
  annotations: {}

# For the SCIM port only, and always with TLS.
ingress:
  enabled: false
  className: ""
  host: ""
  tlsSecret: ""   # By default NAME-tls.
  annotations: {}

autoscaling: { enabled: false, minReplicas: 2, maxReplicas: 6, cpuPercent: 70 }

# Peers as in a NetworkPolicy. With none, SCIM is open to all and the admin port to nobody.
networkPolicy:
  enabled: false
  scimFrom: []
  adminFrom: []
  egress: []   # Rules. With none, all is allowed.

# These need the Prometheus operator.
serviceMonitor: { enabled: false, interval: 30s, labels: {} }
alerts: { enabled: false, labels: {} }

resources:
  requests: { cpu: 100m, memory: 96Mi }
  limits: { memory: 512Mi }

# On OpenShift, set the three ids to null.
podSecurityContext: { runAsUser: 65532, runAsGroup: 65532, fsGroup: 65532 }
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
