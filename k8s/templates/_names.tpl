{{/* Short enough that a CronJob's name, with its suffix, stays within 52 characters. */}}
{{- define "d1index.name" -}}
{{- ternary .Release.Name (printf "%s-d1index" .Release.Name) (contains "d1index" .Release.Name) | trunc 44 | trimSuffix "-" -}}
{{- end -}}

{{/* Takes (list . COMPONENT). */}}
{{- define "d1index.selector" -}}
app.kubernetes.io/name: d1index
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{/* Takes (list . COMPONENT). */}}
{{- define "d1index.labels" -}}
{{ include "d1index.selector" . }}
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end -}}

{{- define "d1index.brokerUrl" -}}
{{- .Values.broker.url | default (printf "amqp://rabbitmq.%s.svc:5672/" .Release.Namespace) -}}
{{- end -}}

{{/* keda, cpu or none. */}}
{{- define "d1index.scaling" -}}
{{- if ne .Values.autoscaling.mode "auto" -}}
{{- .Values.autoscaling.mode -}}
{{- else -}}
{{- ternary "keda" "cpu" (.Capabilities.APIVersions.Has "keda.sh/v1alpha1") -}}
{{- end -}}
{{- end -}}

{{/* Not empty in legacy storage mode, where no HashStore exists to be listed or served. */}}
{{- define "d1index.isLegacy" -}}
{{- $mode := default (index .Values.settings "storage_mode") (index .Values.settings "storage-mode") | default "" | toString }}
{{- $inherited := "" }}
{{- range .Values.extraEnv }}
{{- if eq .name "D1INDEX_STORAGE_MODE" }}
{{- $mode = toString .value }}
{{- else if and (eq .name "DATAONE_INDEXER_OBJECT_MANAGER_CLASS_NAME") (hasSuffix "LegacyStoreObjManager" (toString .value)) }}
{{- $inherited = "legacy" }}
{{- end }}
{{- end }}
{{- if eq (lower (default $inherited $mode)) "legacy" }}true{{ end }}
{{- end -}}

{{/* A value as quoted text. Helm reads numbers as floats, and would write a million as 1e+06. */}}
{{- define "d1index.text" -}}
{{- ternary . (toJson .) (kindIs "string" .) | quote -}}
{{- end -}}
