{{- $name := printf "%s-worker" (include "d1index.name" .) }}
{{- $scaling := include "d1index.scaling" . }}
{{- if and (ne $scaling "none") (gt (int .Values.autoscaling.minReplicas) (int .Values.autoscaling.maxReplicas)) }}
{{- fail "autoscaling.minReplicas is above autoscaling.maxReplicas." }}
{{- end }}
{{- if eq $scaling "cpu" }}
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: {{ $name }}
  labels: {{- include "d1index.labels" (list . "worker") | nindent 4 }}
  annotations:
    # In an upgrade to KEDA, Helm adds the ScaledObject before it removes this, which KEDA would refuse.
    validations.keda.sh/hpa-ownership: "false"
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ $name }}}
  minReplicas: {{ .Values.autoscaling.minReplicas }}
  maxReplicas: {{ .Values.autoscaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ .Values.autoscaling.cpuPercent }}}
{{- else if eq $scaling "keda" }}
{{- $broker := .Values.broker }}
{{- $url := include "d1index.brokerUrl" . }}
{{- $authenticates := or $broker.secret.name $broker.ca.name }}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: {{ $name }}
  labels: {{- include "d1index.labels" (list . "worker") | nindent 4 }}
spec:
  scaleTargetRef: {name: {{ $name }}}
  # Never zero: KEDA does not count the tasks that workers hold or will retry.
  minReplicaCount: {{ .Values.autoscaling.minReplicas }}
  maxReplicaCount: {{ .Values.autoscaling.maxReplicas }}
  triggers:
    - type: rabbitmq
      metadata:
        protocol: amqp
        host: {{ quote $url }}
        queueName: {{ quote $broker.queue }}
        mode: QueueLength
        value: {{ include "d1index.text" .Values.autoscaling.waitingTasksPerWorker }}
      {{- if $authenticates }}
      authenticationRef: {name: {{ $name }}}
---
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: {{ $name }}
  labels: {{- include "d1index.labels" (list . "worker") | nindent 4 }}
spec:
  secretTargetRef:
    {{- with $broker.secret.name }}
    - {parameter: username, name: {{ quote . }}, key: {{ quote $broker.secret.usernameKey }}}
    - {parameter: password, name: {{ quote . }}, key: {{ quote $broker.secret.passwordKey }}}
    {{- end }}
    {{- with $broker.ca.name }}
    - {parameter: ca, name: {{ quote . }}, key: {{ quote $broker.ca.key }}}
  # KEDA ignores the certificate without this switch, and takes the switch only by reference.
  configMapTargetRef:
    - {parameter: tls, name: {{ $name }}-scaling, key: tls}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-scaling
  labels: {{- include "d1index.labels" (list $ "worker") | nindent 4 }}
data:
  tls: enable
    {{- end }}
      {{- end }}
{{- end }}
