{{- $server := dict "root" . "kind" "sentinel" "values" .Values.sentinels "suffix" "-sentinel" }}
{{ include "redoubt.statefulset" $server }}
          args: [--sentinel, announce-ip, $(POD).{{ include "redoubt.domain" (list . "sentinel") }}]
          ports:
            - {name: sentinel, containerPort: 26379}
            - {name: control, containerPort: 31379}
            - {name: metrics, containerPort: 9121}
---
{{ include "redoubt.budget" $server }}
