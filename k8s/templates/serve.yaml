{{- if and .Values.serve.enabled (not (include "d1index.isLegacy" .)) }}
{{- $serve := .Values.serve }}
{{- $name := printf "%s-serve" (include "d1index.name" .) }}
{{- if and $serve.ingress.enabled (not $serve.ingress.host) }}
{{- fail "serve.ingress.enabled needs serve.ingress.host." }}
{{- end }}

{{- /* The server's pod is made like the others, from a copy of the values that has its own settings and keys. */}}
{{- $values := deepCopy .Values }}
{{- $settings := dict "serve_host" "0.0.0.0" "serve_port" $serve.port }}
{{- if $serve.ingress.enabled }}
{{- $_ := set $settings "public_url" (printf "%s://%s" (ternary "http" "https" (empty $serve.ingress.tlsSecret)) $serve.ingress.host) }}
{{- end }}
{{- with $serve.tokenKeys.volume }}
{{- $_ := set $settings "token_keys" (print "/etc/d1index/keys/" (join ";/etc/d1index/keys/" $serve.tokenKeys.files)) }}
{{- $_ := set $values "extraVolumes" (append $values.extraVolumes (merge (dict "name" "token-keys") .)) }}
{{- $_ := set $values "extraVolumeMounts" (append $values.extraVolumeMounts (dict "name" "token-keys" "mountPath" "/etc/d1index/keys" "readOnly" true)) }}
{{- end }}
{{- range $given := list .Values.settings $serve.settings }}
{{- range $key, $value := $given }}
{{- $_ := set $settings (replace "-" "_" $key) $value }}
{{- end }}
{{- end }}
{{- $_ := set $values "settings" $settings }}
{{- $_ := set $values "extraEnv" (prepend $values.extraEnv (dict "name" "XDG_CACHE_HOME" "value" "/tmp")) }}
{{- $context := dict "Values" $values "Chart" .Chart "Release" .Release "writable" (not $serve.readOnly) }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels: {{- include "d1index.labels" (list . "serve") | nindent 4 }}
spec:
  replicas: {{ $serve.replicas }}
  selector:
    matchLabels: {{- include "d1index.selector" (list . "serve") | nindent 6 }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {{- include "d1index.labels" (list . "serve") | nindent 8 }}
      {{- with $serve.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "d1index.pod" $context | nindent 6 }}
      containers:
        - name: serve
          args: [serve{{ if $serve.readOnly }}, --read-only{{ end }}]
          ports:
            - {name: http, containerPort: {{ $serve.port }}}
          # A store that cannot be read fails only readiness. A restart would not mend it.
          startupProbe:
            tcpSocket: {port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /d1/mn/v2/node, port: http}
            periodSeconds: 20
            timeoutSeconds: 15
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /d1/mn/v2/monitor/ping, port: http}
            periodSeconds: 10
            timeoutSeconds: 8
            failureThreshold: 2
          resources: {{- toYaml $serve.resources | nindent 12 }}
          {{- include "d1index.container" $context | nindent 10 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{- include "d1index.labels" (list . "serve") | nindent 4 }}
  {{- with $serve.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $serve.service.type }}
  selector: {{- include "d1index.selector" (list . "serve") | nindent 4 }}
  ports:
    - {name: http, port: {{ $serve.service.port }}, targetPort: http}
{{- if $serve.ingress.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ $name }}
  labels: {{- include "d1index.labels" (list . "serve") | nindent 4 }}
  {{- with $serve.ingress.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with $serve.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with $serve.ingress.tlsSecret }}
  tls:
    - {hosts: [{{ quote $serve.ingress.host }}], secretName: {{ quote . }}}
  {{- end }}
  rules:
    - host: {{ quote $serve.ingress.host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: {{ $name }}, port: {name: http}}
{{- end }}
{{- end }}
