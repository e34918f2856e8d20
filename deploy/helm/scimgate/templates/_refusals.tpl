{{/* Refuses values that would lose state, split it between replicas, or put a secret in a ConfigMap. */}}
{{- define "scimgate.refusals" -}}
{{- $state := .Values.state -}}
{{- if include "scimgate.several" . -}}
  {{- if eq $state.kind "volume" -}}
    {{- fail "Several replicas cannot share a SQLite volume, and each would give out other ids. Set state.kind to postgres, or to none if no tenant keeps state." -}}
  {{- else if not .Values.redis.secret -}}
    {{- fail "Several replicas need Redis, or one would serve what another has just changed. Set redis.secret." -}}
  {{- end -}}
{{- end -}}
{{- if and (eq $state.kind "postgres") (not $state.postgres.secret) -}}
  {{- fail "state.kind is postgres, so state.postgres.secret must name the Secret with its URL." -}}
{{- else if and (ne $state.kind "postgres") $state.postgres.secret -}}
  {{- fail "state.postgres.secret would be ignored, and the state kept elsewhere. Set state.kind to postgres." -}}
{{- end -}}
{{- if and (ne $state.kind "volume") $state.volume.existingClaim -}}
  {{- fail "state.volume.existingClaim would be ignored, and the state in it lost. Set state.kind to volume." -}}
{{- end -}}
{{- $live := lookup "apps/v1" "Deployment" .Release.Namespace (include "scimgate.name" .) -}}
{{- $was := dig "metadata" "annotations" "scimgate/state-kind" $state.kind $live -}}
{{- if and (ne $was $state.kind) (ne $was "none") -}}
  {{- fail (printf "The state is in %s, and would not move to %s by itself. Delete the Deployment, and move it as docs/deployment.md says." $was $state.kind) -}}
{{- end -}}
{{- if gt (int .Values.autoscaling.minReplicas) (int .Values.autoscaling.maxReplicas) -}}
  {{- fail "autoscaling.minReplicas is above autoscaling.maxReplicas." -}}
{{- end -}}
{{- if and .Values.networkPolicy.enabled .Values.serviceMonitor.enabled (not .Values.networkPolicy.adminFrom) -}}
  {{- fail "The network policy would keep Prometheus out. Name it in networkPolicy.adminFrom." -}}
{{- end -}}
{{- if and .Values.ingress.enabled (not .Values.ingress.host) -}}
  {{- fail "An Ingress needs ingress.host, for its certificate and for the URLs in answers." -}}
{{- end -}}
{{- range .Values.env -}}
  {{- if has .name (list "SCIMGATE_STATE" "SCIMGATE_REDIS" "SCIMGATE_ADMIN_TOKEN") -}}
    {{- fail (printf "%s in env would bypass the chart's checks. Use state, redis and adminToken, which take Secrets." .name) -}}
  {{- else if and .value (regexMatch "(?i)(^|_)(password|secret|token|key)$|://[^/@:]*:[^/@]+@" (printf "%v_%s" .value .name)) -}}
    {{- fail (printf "%s in env looks like a secret. Give it with valueFrom.secretKeyRef." .name) -}}
  {{- end -}}
{{- end -}}
{{- range $name, $text := .Values.tenants -}}
  {{- $database := dig "backend" "sql" "url" "" (fromYaml $text) | toString -}}
  {{- if (fromYaml $text).Error -}}
    {{- fail (printf "tenants.%s is not YAML. Inside { } or [ ], ${...} needs quotes." $name) -}}
  {{- else if and (contains "${file:../secrets/" $text) (not $.Values.secrets) -}}
    {{- fail (printf "tenants.%s reads a secret, and `secrets` names no Secret." $name) -}}
  {{- else if and (hasPrefix "sqlite:" $database) (or (ne $state.kind "volume") (not (hasPrefix "sqlite:///var/lib/scimgate/" $database))) -}}
    {{- fail (printf "tenants.%s has a SQLite backend outside the state volume, /var/lib/scimgate, where its users would be lost." $name) -}}
  {{- end -}}
  {{- include "scimgate.refuseSecrets" (list $name "" (fromYaml $text) false) -}}
{{- end -}}
{{- end }}

{{/* Takes a tenant's name, a key, its value, and whether that is a secret. */}}
{{- define "scimgate.refuseSecrets" -}}
{{- $tenant := index . 0 }}{{ $key := index . 1 }}{{ $value := index . 2 }}{{ $isSecret := index . 3 -}}
{{- $word := "(authorization|cookie|password|secret|token|api[-_]?key|[-_]key)" -}}
{{- if kindIs "map" $value -}}
  {{- range $name, $inner := $value -}}
    {{- $isNamed := has $name (list "password" "secret" "client_secret" "signing_key" "bearer" "key") -}}
    {{- $isCarrier := and (has $key (list "headers" "query")) (regexMatch (printf "(?i)%s$" $word) $name) -}}
    {{- include "scimgate.refuseSecrets" (list $tenant $name $inner (or $isNamed $isCarrier)) -}}
  {{- end -}}
{{- else if kindIs "slice" $value -}}
  {{- range $value }}{{ include "scimgate.refuseSecrets" (list $tenant $key . $isSecret) }}{{ end -}}
{{- else -}}
  {{- $literal := regexReplaceAll "[$][{](file|env):[^}]*[}]|[{](password|token)[}]" (toString $value) "" -}}
  {{- if or (and $isSecret (eq $literal (toString $value))) (regexMatch (printf "(?i)://[^/@:]*:[^/@]+@|[?&][a-z_]*%s=[^&]" $word) $literal) -}}
    {{- fail (printf "tenants.%s has a secret in `%s`, which would be stored in a ConfigMap. Put it in one of `secrets`, and write ${file:../secrets/KEY}. If it is none, use existingTenants." $tenant $key) -}}
  {{- end -}}
{{- end -}}
{{- end }}
