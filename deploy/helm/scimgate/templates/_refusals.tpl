{{/* Values that would lose state, split it, or put a secret in a ConfigMap. */}}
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
{{- if and .Values.ingress.enabled (not .Values.ingress.host) -}}
  {{- fail "An Ingress needs ingress.host, for its certificate and for the URLs in answers." -}}
{{- end -}}
{{- range .Values.env -}}
  {{- if has .name (list "SCIMGATE_STATE" "SCIMGATE_REDIS" "SCIMGATE_ADMIN_TOKEN") -}}
    {{- fail (printf "%s in env would bypass the chart's checks. Use state, redis and adminToken, which take Secrets." .name) -}}
  {{- end -}}
{{- end -}}
{{- range $name, $text := .Values.tenants -}}
  {{- include "scimgate.refuseSecrets" (list $name "" (fromYaml $text) false) -}}
{{- end -}}
{{- end }}

{{/* Takes a tenant's name, a key, its value, and whether that is a secret. */}}
{{- define "scimgate.refuseSecrets" -}}
{{- $tenant := index . 0 }}{{ $key := index . 1 }}{{ $value := index . 2 }}{{ $isSecret := index . 3 -}}
{{- if kindIs "map" $value -}}
  {{- range $name, $inner := $value -}}
    {{- $isNamed := has $name (list "password" "secret" "client_secret" "signing_key" "bearer" "key") -}}
    {{- $isCarrier := and (has $key (list "headers" "query")) (regexMatch "(?i)auth|key|token|secret|pass|cookie" $name) -}}
    {{- include "scimgate.refuseSecrets" (list $tenant $name $inner (or $isNamed $isCarrier)) -}}
  {{- end -}}
{{- else if kindIs "slice" $value -}}
  {{- range $value }}{{ include "scimgate.refuseSecrets" (list $tenant $key . $isSecret) }}{{ end -}}
{{- else if or (and $isSecret (not (regexMatch "[$][{](file|env):|[{](password|token)[}]" (toString $value)))) (regexMatch "://[^/@:]*:[^$/@][^/@]*@" (toString $value)) -}}
  {{- fail (printf "tenants.%s has a secret in `%s`, which would be stored in a ConfigMap. Put it in one of `secrets`, and write ${file:../secrets/KEY}." $tenant $key) -}}
{{- end -}}
{{- end }}
