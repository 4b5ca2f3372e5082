apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "redoubt.metadata" (list . "" "") | nindent 2 }}
data:
  {{- range $kind := .Values.shards | empty | ternary (list "node" "sentinel" "proxy") (list "node" "sentinel") }}
  {{ $kind }}.conf: |
    {{- include (printf "redoubt.%s.conf" $kind) $ | trim | nindent 4 }}
  {{- end }}
{{- if not .Values.auth.existingSecret }}
{{- $earlier := lookup "v1" "Secret" .Release.Namespace (include "redoubt.name" .) }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "redoubt.metadata" (list . "" "") | nindent 2 }}
  annotations:
    # It outlives `helm uninstall`, as the volumes do.
    helm.sh/resource-policy: keep
data:
  password: {{ dig "data" "password" (randAlphaNum 32 | b64enc) $earlier | quote }}
{{- end }}
