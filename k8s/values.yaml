# The defaults are for a broker and a Solr named rabbitmq and solr in the release's namespace, and a claim
# named metacat. Secrets are only ever named here. See docs/how-to/kubernetes.md.

image:
  # Build deploy/Dockerfile, push it to your registry, and name it here.
  repository: d1index
  # The chart's appVersion if empty.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

store:
  # Metacat's ReadWriteMany claim, usually on CephFS. It is mounted at /var/metacat, read-only unless
  # serve.readOnly is false.
  # Empty mounts nothing, for a store that is not a file system.
  existingClaim: metacat
  subPath: ""
  path: /var/metacat/hashstore

broker:
  # Without user or password. KEDA connects from its own namespace, so give the host's full name.
  # If empty: amqp://rabbitmq.NAMESPACE.svc:5672/
  url: ""
  exchange: dataone-index
  queue: index
  # The Secret that holds the user and the password.
  secret: {name: rabbitmq-default-user, usernameKey: username, passwordKey: password}
  # For amqps:// with a private authority: the Secret that holds its certificate.
  ca: {name: "", key: ca.crt}

solr:
  url: http://solr:8983/solr/metacat-index
  # For basic authentication.
  secret: {name: "", usernameKey: username, passwordKey: password}
  ca: {name: "", key: ca.crt}

ontologies:
  # Any volume source that holds the closure, such as {configMap: {name: d1index-ontologies}}.
  volume: {}
  file: closure.json.gz

# Any other setting, by the name of its flag, such as {batch-size: 200, log-level: debug}.
settings: {}
# In Kubernetes' own form. Use extraEnv with secretKeyRef for a setting that is secret.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

worker:
  # The number of pods if autoscaling.mode is "none".
  replicas: 2
  # A worker is one process, and uses up to one core. Its memory peaked at 64 MiB on a mixed repository and
  # at 226 MiB on a package of 30,000 files. The limit leaves room for a resource map that takes 1 GB.
  resources:
    requests: {cpu: 500m, memory: 256Mi}
    limits: {memory: 1536Mi}
  podAnnotations: {}

# `d1index serve`: the monitor page, the package views and the Member Node API. Not in legacy storage mode.
serve:
  enabled: true
  replicas: 1
  # Keep this beside a live Metacat, which would not know of objects that the server adds.
  readOnly: true
  port: 8080
  # Any volume source that holds the public keys that sign tokens, such as {configMap: {name: d1index-keys}}.
  # Without one every caller is anonymous, and nobody can open the monitor page.
  tokenKeys:
    volume: {}
    files: [site-key.pub]
  # Settings for the server alone, such as {administrators: "CN=operator"}.
  settings: {}
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1536Mi}
  podAnnotations: {}
  service: {type: ClusterIP, port: 80, annotations: {}}
  ingress:
    enabled: false
    className: ""
    host: ""
    # The Secret that holds the host's certificate. Tokens are passwords, so use TLS.
    tlsSecret: ""
    annotations: {}

autoscaling:
  # keda: on the queue's depth. cpu: on the workers' CPU use. auto: keda if the cluster has it, else cpu.
  # none: worker.replicas.
  mode: auto
  minReplicas: 2
  # Solr soon becomes the limit, so many more workers do not help.
  maxReplicas: 8
  waitingTasksPerWorker: 5000
  cpuPercent: 80

disruptionBudget:
  enabled: true
  maxUnavailable: 1

metrics:
  # Workers serve /metrics, /healthz and /readyz here.
  port: 9090
  # For the Prometheus Operator.
  podMonitor: {enabled: false, labels: {}}

# The Job fails if the store and the index differ. There is none in legacy storage mode.
audit:
  enabled: true
  schedule: "17 3 * * *"
  deadlineSeconds: 82800
  # Such as [--deep] or [--repair].
  args: []

# Runs `d1index reindex` once. It runs again when its pod or `run` changes.
reindex:
  enabled: false
  # false: the Job queues the work for the workers, and waits. true: it does the work itself, which is faster.
  direct: false
  # With `direct`, the number of pods that share the work. All of them run at once.
  parts: 1
  # For several parts: a ReadWriteMany claim that the pods' user may write to. Not the store's.
  workClaim: ""
  run: ""
  # Such as [--force] or [--since, "2025-01-01"].
  args: []

# For the audit and the reindex.
jobs:
  processes: 2
  # With two processes a job peaked at 115 MiB on a mixed repository. Each may meet a map that takes 1 GB.
  resources:
    requests: {cpu: "1", memory: 256Mi}
    limits: {memory: 2560Mi}

# Metacat's user and groups. There is no fsGroup, which would let the kubelet change the store's files.
podSecurityContext:
  runAsUser: 59997
  runAsGroup: 59997
  supplementalGroups: [997, 1000]
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}

nodeSelector: {}
tolerations: []
affinity: {}
