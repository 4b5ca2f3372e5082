{{/*
The three config files. Nodes and proxies name only three sentinels: every majority of five has one
of those, and a change in the number of sentinels then restarts nothing else.
*/}}

{{- define "redoubt.node.conf" -}}
{{- $limit := .Values.nodes.resources.limits.memory -}}
{{- $units := dict "M" 1e6 "G" 1e9 "T" 1e12 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- $percent := divf (mulf (regexFind "^[0-9.]+" $limit) (get $units (regexFind "[A-Za-z]+$" $limit))) 100 -}}
{{ include "redoubt.listen" (list . 6379) }}
sentinels {{ include "redoubt.sentinels" (list . 3) }}
requirepass-file /run/secrets/redoubt/password
masterauth-file /run/secrets/redoubt/password
dir /data
appendonly yes
save ""
maxmemory {{ mulf $percent .Values.nodes.maxmemoryPercent | int64 }}
client-output-buffer-limit replica {{ mulf $percent 15 | int64 }} 0 0
{{- if .Values.shards }}
cluster-enabled yes
{{- if .Values.tls.existingSecret }}
tls-cluster yes
{{- end }}
{{- end }}
{{ .Values.nodes.config }}
{{- end -}}

{{- define "redoubt.sentinel.conf" -}}
{{ include "redoubt.listen" (list . 26379) }}
sentinel peers {{ include "redoubt.sentinels" (list . .Values.sentinels.count) }}
requirepass-file /run/secrets/redoubt/password
dir /data
{{- range $group, $suffix := include "redoubt.groups" . | fromJson }}
# This is only the first master. After that, the sentinels remember which node is master.
sentinel monitor {{ $group }} {{ include "redoubt.name" $ }}{{ $suffix }}-0.{{ include "redoubt.domain" (list $ "node") }} 6379 {{ div $.Values.sentinels.count 2 | add1 }}
sentinel auth-pass-file {{ $group }} /run/secrets/redoubt/password
sentinel durability {{ $group }} {{ $.Values.durability }}
sentinel down-after-milliseconds {{ $group }} {{ int $.Values.downAfterMilliseconds }}
sentinel expected-nodes {{ $group }} {{ $.Values.nodes.count }}
{{- end }}
{{ .Values.sentinels.config }}
{{- end -}}

{{- define "redoubt.proxy.conf" -}}
{{ include "redoubt.listen" (list . 6379) }}
{{ if .Values.tls.existingSecret }}tls-{{ end }}read-port 6380
group mymaster
sentinels {{ include "redoubt.sentinels" (list . 3) }}
sentinel-pass-file /run/secrets/redoubt/password
{{ .Values.proxies.config }}
{{- end -}}

{{/* (root, port) */}}
{{- define "redoubt.listen" -}}
{{- $tls := (first .).Values.tls -}}
{{- if $tls.existingSecret -}}
port 0
tls-port {{ last . }}
tls-replication yes
tls-auth-clients {{ $tls.authClients | ternary "yes" "no" }}
tls-cert-file /run/secrets/tls/tls.crt
tls-key-file /run/secrets/tls/tls.key
tls-ca-cert-file /run/secrets/tls/ca.crt
{{- else -}}
port {{ last . }}
{{- end }}
metrics-port 9121
{{- end -}}
