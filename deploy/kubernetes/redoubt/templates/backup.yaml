{{- if .Values.backup.existingClaim }}
apiVersion: batch/v1
kind: CronJob
metadata:
  {{- include "redoubt.metadata" (list . "backup" "-backup") | nindent 2 }}
spec:
  schedule: {{ quote .Values.backup.schedule }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      template:
        metadata:
          labels:
            {{- include "redoubt.selector" (list . "backup") | nindent 12 }}
        spec:
          # Only a container that failed runs again, so no group's older files are aged twice.
          restartPolicy: OnFailure
          {{- include "redoubt.pod" (list . .Values.nodes) | nindent 10 }}
            - name: backups
              persistentVolumeClaim: {claimName: {{ quote .Values.backup.existingClaim }}}
          containers:
            {{- range $group, $_ := include "redoubt.groups" . | fromJson }}
            - name: {{ $group }}
              {{- include "redoubt.container" $ | nindent 14 }}
                - {name: backups, mountPath: /backups}
              resources: {requests: {cpu: 100m, memory: 128Mi}}
              command: [redoubtctl, backup, --group, {{ $group }}, --keep, "{{ $.Values.backup.keep }}", /backups/{{ $group }}.rdb]
            {{- end }}
{{- end }}
