{{- include "scimgate.refusals" . -}}
{{- $name := include "scimgate.name" . -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "scimgate.name" . }}
  labels: {{- include "scimgate.labels" . | nindent 4 }}
  annotations:
    scimgate/state-kind: {{ .Values.state.kind }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicas }}
  {{- end }}
  {{- /* A rolling update runs an old and a new pod side by side, so it needs what several replicas need. */}}
  {{- $rolls := and .Values.redis.secret (ne .Values.state.kind "volume") }}
  {{- if $rolls }}
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  {{- else }}
  strategy: { type: Recreate }
  {{- end }}
  selector:
    matchLabels: {{- include "scimgate.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "scimgate.labels" . | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ add .Values.drainSeconds 30 }}
      securityContext:
        {{- toYaml (merge (dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault")) .Values.podSecurityContext) | nindent 8 }}
      {{- if .Values.check }}
      initContainers:
        - name: check
          {{- /* With no old pod to fall back on, one tenant's mistake must not stop the others. */}}
          args: [check{{ if not $rolls }}, --lenient{{ end }}]
          terminationMessagePolicy: FallbackToLogsOnError
          {{- include "scimgate.container" . | nindent 10 }}
      {{- end }}
      containers:
        - name: scimgate
          args:
            - serve
            - --listen={{ ternary "[::]" "0.0.0.0" .Values.ipv6 }}:8080
            - --admin-listen={{ ternary "[::]" "0.0.0.0" .Values.ipv6 }}:9090
            - --public-url={{ include "scimgate.url" . }}
            - --drain={{ .Values.drainSeconds }}s
            {{- with .Values.trustedProxies }}
            - {{ printf "--trusted-proxies=%s" (join "," .) | quote }}
            {{- end }}
          ports:
            - { name: scim, containerPort: 8080 }
            - { name: admin, containerPort: 9090 }
          startupProbe: { httpGet: { path: /healthz, port: admin }, periodSeconds: 1, failureThreshold: 60 }
          readinessProbe: { httpGet: { path: /readyz, port: admin }, periodSeconds: 2, timeoutSeconds: 2 }
          livenessProbe: { httpGet: { path: /healthz, port: admin }, periodSeconds: 10, timeoutSeconds: 5 }
          {{- include "scimgate.container" . | nindent 10 }}
      volumes:
        {{- range $folder, $existing := dict "tenants" .Values.existingTenants "mappings" .Values.existingMappings }}
        - name: {{ $folder }}
          projected:
            sources:
              {{- range prepend $existing (printf "%s-%s" $name $folder) }}
              - configMap: { name: {{ quote . }} }
              {{- end }}
        {{- end }}
        {{- with .Values.secrets }}
        - name: secrets
          projected:
            sources:
              {{- range . }}
              - secret: { name: {{ quote . }} }
              {{- end }}
        {{- end }}
        {{- if eq .Values.state.kind "volume" }}
        - name: state
          persistentVolumeClaim: { claimName: {{ default (printf "%s-state" $name) .Values.state.volume.existingClaim | quote }} }
        {{- end }}
        - name: scratch
          emptyDir: { sizeLimit: 256Mi }
      {{- if include "scimgate.several" . }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "scimgate.selector" . | nindent 14 }}
      {{- end }}
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- range $key, $value := pick .Values "nodeSelector" "tolerations" "affinity" }}
      {{- with $value }}
      {{ $key }}: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
