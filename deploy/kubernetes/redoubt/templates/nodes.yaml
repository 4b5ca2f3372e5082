{{- $name := include "redoubt.name" . }}
{{- /* Helm would delete a StatefulSet that is no longer rendered, and with it the group that has the data. */}}
{{- range $suffix := list (printf "-shard%d" (add1 .Values.shards)) (.Values.shards | empty | ternary "-shard1" "-node") }}
{{- if lookup "apps/v1" "StatefulSet" $.Release.Namespace (print $name $suffix) }}
{{- fail (printf "shards=%v would remove %s%s with its data. Move the data away and delete that StatefulSet first" $.Values.shards $name $suffix) }}
{{- end }}
{{- end }}
{{- range $group, $suffix := include "redoubt.groups" . | fromJson }}
{{- $server := dict "root" $ "kind" "node" "values" $.Values.nodes "group" $group "suffix" $suffix }}
---
{{ include "redoubt.statefulset" $server }}
          args: [--group, {{ $group }}, --replica-announce-ip, $(POD).{{ include "redoubt.domain" (list $ "node") }}]
          ports:
            - {name: redis, containerPort: 6379}
            - {name: control, containerPort: 11379}
            - {name: metrics, containerPort: 9121}
      terminationGracePeriodSeconds: {{ int $.Values.nodes.terminationGracePeriodSeconds }}
---
{{ include "redoubt.budget" $server }}
{{- end }}
