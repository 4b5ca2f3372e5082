{{- if not .Values.shards }}
{{- $server := dict "root" . "kind" "proxy" "values" .Values.proxies "suffix" "-proxy" }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "redoubt.metadata" (list . "proxy" "-proxy") | nindent 2 }}
spec:
  replicas: {{ .Values.proxies.count }}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      {{- include "redoubt.peers" $server | nindent 6 }}
  template:
    {{- include "redoubt.server" $server | nindent 4 }}
          ports:
            - {name: redis, containerPort: 6379}
            - {name: read, containerPort: 6380}
            - {name: metrics, containerPort: 9121}
          lifecycle:
            preStop: {sleep: {seconds: {{ .Values.proxies.drainSeconds }}}}
---
{{ include "redoubt.budget" $server }}
{{- end }}
