{{- if and .Values.audit.enabled (not (include "d1index.isLegacy" .)) }}
apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ include "d1index.name" . }}-audit
  labels: {{- include "d1index.labels" (list . "audit") | nindent 4 }}
spec:
  schedule: {{ quote .Values.audit.schedule }}
  concurrencyPolicy: Forbid
  failedJobsHistoryLimit: 3
  jobTemplate:
    spec:
      # A second try would only find the same differences.
      backoffLimit: 0
      # An audit that hangs on its mount would otherwise keep every later one from starting.
      activeDeadlineSeconds: {{ int64 .Values.audit.deadlineSeconds }}
      template: {{- include "d1index.jobPod" (list . "audit" .Values.audit.args 1) | nindent 8 }}
{{- end }}
