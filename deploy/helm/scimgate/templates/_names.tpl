{{- define "scimgate.name" -}}
{{- ternary .Release.Name (printf "%s-scimgate" .Release.Name) (contains "scimgate" .Release.Name) | trunc 54 | trimSuffix "-" -}}
{{- end }}

{{- define "scimgate.selector" -}}
app.kubernetes.io/name: scimgate
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "scimgate.labels" -}}
{{ include "scimgate.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{- define "scimgate.url" -}}
{{- if .Values.publicUrl -}}
{{ trimSuffix "/" .Values.publicUrl }}
{{- else if .Values.ingress.enabled -}}
https://{{ .Values.ingress.host }}
{{- else -}}
http://{{ include "scimgate.name" . }}.{{ .Release.Namespace }}.svc:{{ .Values.service.port }}
{{- end -}}
{{- end }}

{{/* Empty for a single replica. */}}
{{- define "scimgate.several" -}}
{{- if or .Values.autoscaling.enabled (gt (int .Values.replicas) 1) }}true{{ end -}}
{{- end }}
