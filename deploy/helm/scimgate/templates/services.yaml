apiVersion: v1
kind: Service
metadata:
  name: {{ include "scimgate.name" . }}
  labels: {{- include "scimgate.labels" . | nindent 4 }}
  {{- with .Values.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "scimgate.selector" . | nindent 4 }}
  ports:
    - { name: scim, port: {{ .Values.service.port }}, targetPort: scim }
---
# The admin port has its own Service, so that no load balancer exposes it.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "scimgate.name" . }}-admin
  labels: {{- include "scimgate.labels" . | nindent 4 }}
spec:
  sessionAffinity: ClientIP
  selector: {{- include "scimgate.selector" . | nindent 4 }}
  ports:
    - { name: admin, port: 9090, targetPort: admin }
