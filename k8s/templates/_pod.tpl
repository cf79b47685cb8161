{{/*
What all pods share, so that they see the same store and apply the same rules. Each template takes the chart's
context, or a copy with values of the pod's own. With `writable` in it, the store is mounted for writing.
*/}}

{{- define "d1index.pod" -}}
automountServiceAccountToken: false
# A Service named d1index-* would otherwise add variables that look like our settings.
enableServiceLinks: false
terminationGracePeriodSeconds: 30
securityContext: {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- range $key, $value := dict "imagePullSecrets" .Values.image.pullSecrets "nodeSelector" .Values.nodeSelector "tolerations" .Values.tolerations "affinity" .Values.affinity }}
{{- if $value }}
{{ $key }}: {{- toYaml $value | nindent 2 }}
{{- end }}
{{- end }}
volumes:
  - name: scratch
    emptyDir: {}
  {{- with .Values.store.existingClaim }}
  - name: store
    persistentVolumeClaim: {claimName: {{ quote . }}, readOnly: {{ not $.writable }}}
  {{- end }}
  {{- range $service := list "broker" "solr" }}
  {{- $ca := (index $.Values $service).ca }}
  {{- if $ca.name }}
  - name: {{ $service }}-ca
    secret:
      secretName: {{ quote $ca.name }}
      items: [{key: {{ quote $ca.key }}, path: ca.crt}]
  {{- end }}
  {{- end }}
  {{- with .Values.ontologies.volume }}
  - name: ontologies
    {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- with .Values.extraVolumes }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end -}}

{{- define "d1index.container" -}}
image: {{ printf "%s:%s" .Values.image.repository (include "d1index.text" (.Values.image.tag | default .Chart.AppVersion) | trimAll "\"") | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}
volumeMounts:
  - {name: scratch, mountPath: /tmp}
  {{- if .Values.store.existingClaim }}
  - name: store
    mountPath: /var/metacat
    readOnly: {{ not .writable }}
    {{- with .Values.store.subPath }}
    subPath: {{ quote . }}
    {{- end }}
  {{- end }}
  {{- range $service := list "broker" "solr" }}
  {{- if (index $.Values $service).ca.name }}
  - {name: {{ $service }}-ca, mountPath: /etc/d1index/{{ $service }}, readOnly: true}
  {{- end }}
  {{- end }}
  {{- if .Values.ontologies.volume }}
  - {name: ontologies, mountPath: /etc/d1index/ontologies, readOnly: true}
  {{- end }}
  {{- with .Values.extraVolumeMounts }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
env:
  {{- include "d1index.env" . | trim | nindent 2 }}
{{- end -}}

{{- define "d1index.env" -}}
{{- $settings := dict "store" .Values.store.path "solr_url" .Values.solr.url "broker_url" (include "d1index.brokerUrl" .) "exchange" .Values.broker.exchange "queue" .Values.broker.queue "probe_directory" "/tmp" }}
{{- if .Values.ontologies.volume }}
{{- $_ := set $settings "ontologies" (print "/etc/d1index/ontologies/" .Values.ontologies.file) }}
{{- end }}
{{- range $service := list "broker" "solr" }}
{{- $values := index $.Values $service }}
{{- if $values.ca.name }}
{{- $_ := set $settings (print $service "_ca_file") (printf "/etc/d1index/%s/ca.crt" $service) }}
{{- end }}
{{- if $values.secret.name }}
{{- range $part := list "username" "password" }}
- name: D1INDEX_{{ upper $service }}_{{ upper $part }}
  valueFrom:
    secretKeyRef: {name: {{ quote $values.secret.name }}, key: {{ index $values.secret (print $part "Key") | quote }}}
{{- end }}
{{- end }}
{{- end }}
{{- range $name, $value := .Values.settings }}
{{- $_ := set $settings (replace "-" "_" $name) $value }}
{{- end }}
{{- range $name, $value := $settings }}
- {name: D1INDEX_{{ upper $name }}, value: {{ include "d1index.text" $value }}}
{{- end }}
{{- with .Values.extraEnv }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{/* A job's pod. Takes (list . COMMAND ARGUMENTS PARTS), where PARTS is 1 unless the Job is Indexed. */}}
{{- define "d1index.jobPod" -}}
{{- $top := first . -}}
{{- $command := index . 1 -}}
{{- $parts := int (index . 3) -}}
metadata:
  labels: {{- include "d1index.selector" (list $top $command) | nindent 4 }}
spec:
  restartPolicy: Never
  {{- include "d1index.pod" $top | nindent 2 }}
  containers:
    - name: {{ $command }}
      {{- if gt $parts 1 }}
      # Kubernetes counts a Job's pods from 0, and --part counts from 1. The last word here is the shell's $0.
      command:
        - sh
        - -c
        - >-
          exec entrypoint "$@" --part "`expr "$JOB_COMPLETION_INDEX" + 1`/{{ $parts }}"
          --work-dir "/var/lib/d1index-work/${JOB_UID:?}"
        - sh
      {{- end }}
      args: {{ concat (list $command "--processes" (toJson $top.Values.jobs.processes)) (index . 2) | toJson }}
      resources: {{- toYaml $top.Values.jobs.resources | nindent 8 }}
      {{- include "d1index.container" $top | nindent 6 }}
{{- end -}}
