{{- if .Values.serviceMonitor.enabled }}
{{- $name := include "redoubt.name" . }}
# Prometheus takes the user's name only from a Secret.
apiVersion: v1
kind: Secret
metadata:
  {{- include "redoubt.metadata" (list . "" "-metrics") | nindent 2 }}
stringData: {username: default}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "redoubt.metadata" (list . "" "") | nindent 2 }}
    {{- with .Values.serviceMonitor.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  selector:
    matchLabels:
      {{- include "redoubt.selector" (list . "") | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ .Values.serviceMonitor.interval }}
      basicAuth:
        username: {name: {{ $name }}-metrics, key: username}
        password: {name: {{ include "redoubt.secret" . | quote }}, key: password}
      {{- with .Values.tls.existingSecret }}
      scheme: https
      tlsConfig:
        serverName: {{ $name }}.{{ $.Release.Namespace }}.svc
        ca: {secret: {name: {{ quote . }}, key: ca.crt}}
        {{- if $.Values.tls.authClients }}
        cert: {secret: {name: {{ quote . }}, key: tls.crt}}
        keySecret: {name: {{ quote . }}, key: tls.key}
        {{- end }}
      {{- end }}
{{- end }}
