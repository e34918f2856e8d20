# Generated from the Helm chart by deploy/render.py. Copy it before you edit it.
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: scimgate
  labels:
    app.kubernetes.io/name: scimgate
    app.kubernetes.io/instance: "scimgate"
    app.kubernetes.io/version: "0.1.0"
  annotations:
    scimgate/state-kind: volume
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels:
      app.kubernetes.io/name: scimgate
      app.kubernetes.io/instance: "scimgate"
  template:
    metadata:
      labels:
        app.kubernetes.io/name: scimgate
        app.kubernetes.io/instance: "scimgate"
        app.kubernetes.io/version: "0.1.0"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 35
      securityContext:
        fsGroup: 65532
        runAsGroup: 65532
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile:
          type: RuntimeDefault
      initContainers:
        - name: check
          args: [check, --lenient]
          terminationMessagePolicy: FallbackToLogsOnError
          image: "scimgate:0.1.0"
          imagePullPolicy: IfNotPresent
          env:
            - { name: SCIMGATE_CONFIG, value: /etc/scimgate }
            - { name: SCIMGATE_STATE, value: "sqlite:///var/lib/scimgate/state.db" }
            - name: SCIMGATE_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: { name: "scimgate", key: "admin-token" }
          volumeMounts:
            - { name: tenants, mountPath: /etc/scimgate/tenants, readOnly: true }
            - { name: mappings, mountPath: /etc/scimgate/mappings, readOnly: true }
            - { name: secrets, mountPath: /etc/scimgate/secrets, readOnly: true }
            - { name: state, mountPath: /var/lib/scimgate }
            - { name: scratch, mountPath: /tmp }
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 100m
              memory: 96Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      containers:
        - name: scimgate
          args:
            - serve
            - --listen=0.0.0.0:8080
            - --admin-listen=0.0.0.0:9090
            - --public-url=https://scim.example.com
            - --drain=5s
          ports:
            - { name: scim, containerPort: 8080 }
            - { name: admin, containerPort: 9090 }
          startupProbe: { httpGet: { path: /healthz, port: admin }, periodSeconds: 1, failureThreshold: 60 }
          readinessProbe: { httpGet: { path: /readyz, port: admin }, periodSeconds: 2, timeoutSeconds: 2 }
          livenessProbe: { httpGet: { path: /healthz, port: admin }, periodSeconds: 10, timeoutSeconds: 5 }
          image: "scimgate:0.1.0"
          imagePullPolicy: IfNotPresent
          env:
            - { name: SCIMGATE_CONFIG, value: /etc/scimgate }
            - { name: SCIMGATE_STATE, value: "sqlite:///var/lib/scimgate/state.db" }
            - name: SCIMGATE_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: { name: "scimgate", key: "admin-token" }
          volumeMounts:
            - { name: tenants, mountPath: /etc/scimgate/tenants, readOnly: true }
            - { name: mappings, mountPath: /etc/scimgate/mappings, readOnly: true }
            - { name: secrets, mountPath: /etc/scimgate/secrets, readOnly: true }
            - { name: state, mountPath: /var/lib/scimgate }
            - { name: scratch, mountPath: /tmp }
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 100m
              memory: 96Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      volumes:
        - name: mappings
          projected:
            sources:
              - configMap: { name: "scimgate-mappings" }
        - name: tenants
          projected:
            sources:
              - configMap: { name: "scimgate-tenants" }
        - name: secrets
          projected:
            sources:
              - secret: { name: "scimgate" }
        - name: state
          persistentVolumeClaim: { claimName: "scimgate-state" }
        - name: scratch
          emptyDir: { sizeLimit: 256Mi }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: scimgate-mappings
  labels:
    app.kubernetes.io/name: scimgate
    app.kubernetes.io/instance: "scimgate"
    app.kubernetes.io/version: "0.1.0"
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: scimgate-tenants
  labels:
    app.kubernetes.io/name: scimgate
    app.kubernetes.io/instance: "scimgate"
    app.kubernetes.io/version: "0.1.0"
data:
  corp.yaml: |
    version: 1
    mapping: openldap
    backend:
      ldap:
        url: ldaps://ldap.example.com
        bind_dn: uid=svc,dc=example,dc=com
        password: ${file:../secrets/ldap-password}
        base_dn: dc=example,dc=com
    auth:
      - token: { name: entra, secret: "${file:../secrets/corp-token}" }
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: scimgate
  labels:
    app.kubernetes.io/name: scimgate
    app.kubernetes.io/instance: "scimgate"
    app.kubernetes.io/version: "0.1.0"
spec:
  tls:
    - hosts: ["scim.example.com"]
      secretName: "scimgate-tls"
  rules:
    - host: "scim.example.com"
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: { name: scimgate, port: { name: scim } }
---
apiVersion: v1
kind: Service
metadata:
  name: scimgate
  labels:
    app.kubernetes.io/name: scimgate
    app.kubernetes.io/instance: "scimgate"
    app.kubernetes.io/version: "0.1.0"
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/name: scimgate
    app.kubernetes.io/instance: "scimgate"
  ports:
    - { name: scim, port: 80, targetPort: scim }
---
# The admin port has its own Service, so that no load balancer exposes it.
apiVersion: v1
kind: Service
metadata:
  name: scimgate-admin
  labels:
    app.kubernetes.io/name: scimgate
    app.kubernetes.io/instance: "scimgate"
    app.kubernetes.io/version: "0.1.0"
spec:
  sessionAffinity: ClientIP
  selector:
    app.kubernetes.io/name: scimgate
    app.kubernetes.io/instance: "scimgate"
  ports:
    - { name: admin, port: 9090, targetPort: admin }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: scimgate-state
  labels:
    app.kubernetes.io/name: scimgate
    app.kubernetes.io/instance: "scimgate"
    app.kubernetes.io/version: "0.1.0"
  annotations:
    helm.sh/resource-policy: keep
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: "2Gi" }
