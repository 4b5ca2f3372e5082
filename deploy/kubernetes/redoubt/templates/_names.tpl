{{/* Names, labels and addresses. Those that take a list want the root context first. */}}

{{- define "redoubt.name" -}}
{{- $name := .Values.fullnameOverride | default (contains "redoubt" .Release.Name | ternary .Release.Name (print .Release.Name "-redoubt")) -}}
{{- if not (regexMatch "^[a-z][-a-z0-9]{0,39}$" $name) -}}
{{- fail (printf "%q cannot begin the objects' names: set fullnameOverride to a letter and at most 39 more letters, digits and dashes" $name) -}}
{{- end -}}
{{- $name -}}
{{- end -}}

{{- define "redoubt.secret" -}}
{{- .Values.auth.existingSecret | default (include "redoubt.name" .) -}}
{{- end -}}

{{/* (root, component or "") */}}
{{- define "redoubt.selector" -}}
app.kubernetes.io/name: redoubt
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
{{- with last . }}
app.kubernetes.io/component: {{ . }}
{{- end }}
{{- end -}}

{{/* (root, component or "", what follows the common name) */}}
{{- define "redoubt.metadata" -}}
name: {{ include "redoubt.name" (first .) }}{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "redoubt.selector" (initial .) | nindent 2 }}
{{- end -}}

{{/* In JSON: for each group, what follows the common name in its StatefulSet's. */}}
{{- define "redoubt.groups" -}}
{{- $groups := dict -}}
{{- range until (int .Values.shards) -}}
{{- $_ := set $groups (print "shard" (add1 .)) (print "-shard" (add1 .)) -}}
{{- end -}}
{{- $groups | default (dict "mymaster" "-node") | toJson -}}
{{- end -}}

{{/* (root, "node" or "sentinel"): the domain of those pods' names. */}}
{{- define "redoubt.domain" -}}
{{- $ := first . -}}
{{ include "redoubt.name" $ }}-{{ last . }}.{{ $.Release.Namespace }}.svc.{{ $.Values.clusterDomain }}
{{- end -}}

{{/* (root, count) */}}
{{- define "redoubt.sentinels" -}}
{{- $ := first . -}}
{{- range $i := until (int (last .)) -}}
{{ if $i }} {{ end }}{{ include "redoubt.name" $ }}-sentinel-{{ $i }}.{{ include "redoubt.domain" (list $ "sentinel") }}:26379
{{- end -}}
{{- end -}}
