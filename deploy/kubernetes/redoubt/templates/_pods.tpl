{{/* What all pods, or those of all three servers, have in common. */}}

{{/* (root, the values of the component whose hosts it runs on). It ends inside `volumes`. */}}
{{- define "redoubt.pod" -}}
{{- $ := first . -}}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 999
  runAsGroup: 999
  fsGroup: 999
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- with $.Values.image.pullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- range $name, $value := pick (last .) "nodeSelector" "tolerations" "priorityClassName" }}
{{- if $value }}
{{ $name }}: {{ toJson $value }}
{{- end }}
{{- end }}
volumes:
  - name: password
    secret: {secretName: {{ include "redoubt.secret" $ | quote }}, defaultMode: 288}  # 0440
  {{- with $.Values.tls.existingSecret }}
  - name: tls
    secret: {secretName: {{ quote . }}, defaultMode: 288}
  {{- end }}
{{- end -}}

{{/* Its variables let redoubtctl run in any container as it is. It ends inside `volumeMounts`. */}}
{{- define "redoubt.container" -}}
image: {{ printf "%s:%s" .Values.image.repository .Values.image.tag | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
env:
  - name: POD
    valueFrom: {fieldRef: {fieldPath: metadata.name}}
  - name: ZONE
    valueFrom: {fieldRef: {fieldPath: "metadata.labels['topology.kubernetes.io/zone']"}}
  - name: REDOUBT_SENTINEL
    value: {{ include "redoubt.sentinels" (list . 3) | replace " " "," }}
  - {name: REDOUBT_PASSWORD_FILE, value: /run/secrets/redoubt/password}
  {{- if .Values.tls.existingSecret }}
  - {name: REDOUBT_TLS, value: "true"}
  - {name: REDOUBT_CACERT, value: /run/secrets/tls/ca.crt}
  - {name: REDOUBT_CERT, value: /run/secrets/tls/tls.crt}
  - {name: REDOUBT_KEY, value: /run/secrets/tls/tls.key}
  {{- end }}
volumeMounts:
  - {name: password, mountPath: /run/secrets/redoubt, readOnly: true}
  {{- if .Values.tls.existingSecret }}
  - {name: tls, mountPath: /run/secrets/tls, readOnly: true}
  {{- end }}
{{- end -}}

{{/*
A server's pod template, from a dict of `root`, `kind`, `values` and, for a node, `group`. It ends
inside the container, for the caller to add its arguments and ports.
*/}}
{{- define "redoubt.server" -}}
{{- $ := .root -}}
{{- $peers := include "redoubt.peers" . -}}
metadata:
  labels:
    {{- $peers | nindent 4 }}
  annotations:
    checksum/config: {{ include (printf "redoubt.%s.conf" .kind) $ | sha256sum | quote }}
    {{- with .values.podAnnotations }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  affinity:
    podAntiAffinity:
      {{- if and (eq $.Values.spread.hosts "required") (ne .kind "proxy") }}
      requiredDuringSchedulingIgnoredDuringExecution:
        - topologyKey: kubernetes.io/hostname
          labelSelector:
            matchLabels:
              {{- $peers | nindent 14 }}
      {{- else }}
      preferredDuringSchedulingIgnoredDuringExecution:
        - weight: 100
          podAffinityTerm:
            topologyKey: kubernetes.io/hostname
            labelSelector:
              matchLabels:
                {{- $peers | nindent 16 }}
      {{- end }}
  topologySpreadConstraints:
    - topologyKey: topology.kubernetes.io/zone
      maxSkew: 1
      whenUnsatisfiable: {{ and (eq $.Values.spread.zones "required") (ne .kind "proxy") | ternary "DoNotSchedule" "ScheduleAnyway" }}
      labelSelector:
        matchLabels:
          {{- $peers | nindent 10 }}
  {{- include "redoubt.pod" (list $ .values) | nindent 2 }}
    - name: config
      configMap: {name: {{ include "redoubt.name" $ }}}
  containers:
    - name: {{ .kind }}
      {{- include "redoubt.container" $ | nindent 6 }}
        - {name: config, mountPath: /etc/redoubt, readOnly: true}
        {{- if ne .kind "proxy" }}
        - {name: data, mountPath: /data}
        {{- end }}
      resources: {{ toJson .values.resources }}
      livenessProbe:
        httpGet: {path: /healthz, port: metrics}
        timeoutSeconds: 5
        failureThreshold: 6
      readinessProbe:
        httpGet: {path: {{ eq .kind "node" | ternary "/syncz" "/readyz" }}, port: metrics}
        periodSeconds: 2
        timeoutSeconds: 2
      command: [redoubt-{{ .kind }}, /etc/redoubt/{{ .kind }}.conf, --availability-zone, $(ZONE)]
{{- end -}}

{{/* The labels of the servers that stand in for each other. It takes the same dict. */}}
{{- define "redoubt.peers" -}}
{{ include "redoubt.selector" (list .root .kind) }}
{{- with .group }}
redoubt/group: {{ . }}
{{- end }}
{{- end -}}

{{/* It takes the same dict, with the `suffix` of its name. */}}
{{- define "redoubt.budget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "redoubt.metadata" (list .root .kind .suffix) | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "redoubt.peers" . | nindent 6 }}
{{- end -}}

{{/* It takes the same dict, and ends as "redoubt.server" does. */}}
{{- define "redoubt.statefulset" -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "redoubt.metadata" (list .root .kind .suffix) | nindent 2 }}
spec:
  replicas: {{ .values.count }}
  serviceName: {{ include "redoubt.name" .root }}-{{ .kind }}
  # A server needs the others in order to become ready. Updates still go one pod at a time.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "redoubt.peers" . | nindent 6 }}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: {{ .values.storage.size }}}}
        {{- with .values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
  template:
    {{- include "redoubt.server" . | nindent 4 }}
{{- end -}}
