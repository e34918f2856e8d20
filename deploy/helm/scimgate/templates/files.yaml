{{- range $folder, $files := dict "tenants" .Values.tenants "mappings" .Values.mappings }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "scimgate.name" $ }}-{{ $folder }}
  labels: {{- include "scimgate.labels" $ | nindent 4 }}
{{- with $files }}
data:
  {{- range $name, $text := . }}
  {{- dict (ternary $name (printf "%s.yaml" $name) (hasSuffix ".json" $name)) $text | toYaml | nindent 2 }}
  {{- end }}
{{- end }}
{{- end }}
