{{- if .Values.reindex.enabled }}
{{- if include "d1index.isLegacy" . }}
{{- fail "reindex.enabled needs a HashStore, since legacy storage cannot be listed. Ask Metacat to reindex." }}
{{- end }}
{{- $reindex := .Values.reindex }}
{{- $parts := int $reindex.parts }}
{{- $values := deepCopy .Values }}
{{- if gt $parts 1 }}
{{- if not (and $reindex.direct $reindex.workClaim) }}
{{- fail "reindex.parts above 1 needs reindex.direct, and a ReadWriteMany claim in reindex.workClaim." }}
{{- end }}
{{- /* The parts share a folder that must be new for each run, so it is named by the Job's uid. */}}
{{- $_ := set $values "extraVolumes" (append $values.extraVolumes (dict "name" "work" "persistentVolumeClaim" (dict "claimName" $reindex.workClaim))) }}
{{- $_ := set $values "extraVolumeMounts" (append $values.extraVolumeMounts (dict "name" "work" "mountPath" "/var/lib/d1index-work")) }}
{{- $_ := set $values "extraEnv" (append $values.extraEnv (dict "name" "JOB_UID" "valueFrom" (dict "fieldRef" (dict "fieldPath" "metadata.labels['controller-uid']")))) }}
{{- end }}
{{- $context := dict "Values" $values "Chart" .Chart "Release" .Release }}
{{- $pod := include "d1index.jobPod" (list $context "reindex" (prepend $reindex.args (ternary "--direct" "--wait" $reindex.direct)) $parts) }}
apiVersion: batch/v1
kind: Job
metadata:
  # A Job cannot be changed, so another pod needs another name. An Indexed Job's leaves room for the index.
  name: {{ include "d1index.name" . | trunc (ternary 42 44 (gt $parts 1) | int) | trimSuffix "-" }}-reindex-{{ print $pod $reindex.run | sha256sum | trunc 8 }}
  labels: {{- include "d1index.labels" (list . "reindex") | nindent 4 }}
spec:
  {{- if gt $parts 1 }}
  # The parts wait for each other between stages, so all must run at once. One that is lost resumes.
  completionMode: Indexed
  completions: {{ $parts }}
  parallelism: {{ $parts }}
  backoffLimit: {{ mul 3 $parts }}
  {{- else }}
  # This Job starts while the workers are being replaced. With --wait, each try first waits for that, and
  # fails if old workers have left the index outdated. A new try skips what is current.
  backoffLimit: 3
  {{- end }}
  template: {{- $pod | nindent 4 }}
{{- end }}
