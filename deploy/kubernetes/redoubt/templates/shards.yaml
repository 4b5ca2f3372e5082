{{- if .Values.shards }}
# It forms the cluster, and gives slots to shards that are new. Otherwise it changes nothing.
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "redoubt.metadata" (list . "shards" "-shards") | nindent 2 }}
  annotations:
    helm.sh/hook: post-install,post-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 20
  template:
    metadata:
      labels:
        {{- include "redoubt.selector" (list . "shards") | nindent 8 }}
    spec:
      restartPolicy: OnFailure
      {{- include "redoubt.pod" (list . .Values.sentinels) | nindent 6 }}
      initContainers:
        - name: create
          {{- include "redoubt.container" . | nindent 10 }}
          resources: {{ toJson .Values.sentinels.resources }}
          command: [redoubtctl, --timeout, "60", cluster, create, shard1]
      containers:
        - name: add
          {{- include "redoubt.container" . | nindent 10 }}
          resources: {{ toJson .Values.sentinels.resources }}
          command: [redoubtctl, --timeout, "60", cluster, add-shard, --if-missing]
          args: {{ include "redoubt.groups" . | fromJson | keys | sortAlpha | toJson }}
{{- end }}
