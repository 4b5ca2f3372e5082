# The one address for clients.
apiVersion: v1
kind: Service
metadata:
  {{- include "redoubt.metadata" (list . "" "") | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "redoubt.selector" (list . (.Values.shards | empty | ternary "proxy" "node")) | nindent 4 }}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
    {{- if not .Values.shards }}
    - {name: read, port: 6380, targetPort: read}
    {{- end }}
{{- $headless := dict "node" (dict "redis" 6379 "control" 11379) "sentinel" (dict "sentinel" 26379 "control" 31379) }}
{{- if and .Values.serviceMonitor.enabled (not .Values.shards) }}
{{- $_ := set $headless "proxy" dict }}
{{- end }}
{{- range $kind, $ports := $headless }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "redoubt.metadata" (list $ $kind (print "-" $kind)) | nindent 2 }}
spec:
  clusterIP: None
  # Servers must find each other by name before they can become ready.
  publishNotReadyAddresses: true
  selector:
    {{- include "redoubt.selector" (list $ $kind) | nindent 4 }}
  ports:
    {{- range $name, $port := $ports }}
    - {name: {{ $name }}, port: {{ $port }}}
    {{- end }}
    - {name: metrics, port: 9121}
{{- end }}
