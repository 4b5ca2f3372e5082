{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "redoubt.metadata" (list . "" "") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "redoubt.selector" (list . "") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    # Only this release's own pods reach the control ports.
    - ports: [{port: 6379}, {port: 11379}, {port: 26379}, {port: 31379}]
      from:
        - podSelector:
            matchLabels:
              {{- include "redoubt.selector" (list . "") | nindent 14 }}
    - ports: [{port: 6379}, {port: 6380}, {port: 26379}]
      {{- with .Values.networkPolicy.clients }}
      from: {{ toJson . }}
      {{- end }}
    - ports: [{port: 9121}]
      {{- with .Values.networkPolicy.metrics }}
      from: {{ toJson . }}
      {{- end }}
{{- end }}
