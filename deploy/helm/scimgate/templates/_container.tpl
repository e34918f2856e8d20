{{/* Settings shared by the check container and the gateway, so that the check sees the gateway's configuration. */}}
{{- define "scimgate.container" -}}
image: {{ printf "%s:%s" .Values.image.repository (default .Chart.AppVersion .Values.image.tag) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
env:
  - { name: SCIMGATE_CONFIG, value: /etc/scimgate }
  {{- if eq .Values.state.kind "postgres" }}
  {{- include "scimgate.fromSecret" (list "SCIMGATE_STATE" .Values.state.postgres) | nindent 2 }}
  {{- else }}
  - { name: SCIMGATE_STATE, value: {{ ternary "none" "sqlite:///var/lib/scimgate/state.db" (eq .Values.state.kind "none") | quote }} }
  {{- end }}
  {{- range $name, $source := dict "SCIMGATE_REDIS" .Values.redis "SCIMGATE_ADMIN_TOKEN" .Values.adminToken }}
  {{- if $source.secret }}{{ include "scimgate.fromSecret" (list $name $source) | nindent 2 }}{{ end }}
  {{- end }}
  {{- with .Values.env }}{{ toYaml . | nindent 2 }}{{ end }}
volumeMounts:
  - { name: tenants, mountPath: /etc/scimgate/tenants, readOnly: true }
  - { name: mappings, mountPath: /etc/scimgate/mappings, readOnly: true }
  {{- if .Values.secrets }}
  - { name: secrets, mountPath: /etc/scimgate/secrets, readOnly: true }
  {{- end }}
  {{- if eq .Values.state.kind "volume" }}
  - { name: state, mountPath: /var/lib/scimgate }
  {{- end }}
  - { name: scratch, mountPath: /tmp }
resources: {{- toYaml .Values.resources | nindent 2 }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end }}

{{- define "scimgate.fromSecret" -}}
- name: {{ first . }}
  valueFrom:
    secretKeyRef: { name: {{ (last .).secret | quote }}, key: {{ (last .).key | quote }} }
{{- end }}
