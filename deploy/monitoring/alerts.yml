# Prometheus alert rules for d1index. docs/how-to/runbook.md says what to do about each.
# Every worker reports the same queue depths, so those are combined with max, not sum.
groups:
  - name: d1index
    rules:
      - alert: D1IndexNoWorkers
        expr: absent(d1index_worker_ready)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No d1index worker is being scraped, so nothing may be getting indexed.
          runbook: docs/how-to/runbook.md#d1indexnoworkers

      - alert: D1IndexNoWorkerReady
        expr: max by (namespace, job) (d1index_worker_ready) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Every worker is waiting for the store, Solr or RabbitMQ.
          runbook: docs/how-to/runbook.md#d1indexnoworkerready

      - alert: D1IndexWorkerNotReady
        expr: |
          avg_over_time(d1index_worker_ready[5m]) < 0.5
          and on (namespace, job) max by (namespace, job) (d1index_worker_ready) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} is mostly not ready, while others work.
          runbook: docs/how-to/runbook.md#d1indexworkernotready

      - alert: D1IndexQueueStalled
        expr: |
          sum by (namespace, job) (d1index_queue_tasks{queue=~"waiting|heavy|suspects"}) > 0
          and sum by (namespace, job) (rate(d1index_tasks_total[10m])) == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Tasks are waiting, and none is being finished.
          runbook: docs/how-to/runbook.md#d1indexqueuestalled

      - alert: D1IndexBacklog
        expr: |
          max by (namespace, job) (d1index_queue_tasks{queue="waiting"})
          / (sum by (namespace, job) (rate(d1index_tasks_total[10m])) > 0) > 3600
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: At the present rate the waiting tasks need over an hour.
          runbook: docs/how-to/runbook.md#d1indexbacklog

      - alert: D1IndexTasksParked
        expr: max by (namespace, job) (d1index_queue_tasks{queue="parked"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Tasks are parked, and wait for an operator: {{ $value }}."
          runbook: docs/how-to/runbook.md#d1indextasksparked

      - alert: D1IndexTasksFailing
        expr: |
          sum by (namespace, job) (rate(d1index_tasks_total{outcome=~"retrying|parked|unknown"}[10m]))
          / sum by (namespace, job) (rate(d1index_tasks_total[10m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over a tenth of tasks fail, or name pids that the store lacks.
          runbook: docs/how-to/runbook.md#d1indextasksfailing

      - alert: D1IndexWrongStore
        expr: max by (namespace, job) (d1index_store_mismatch) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Workers have paused, because their store lacks most of what the index holds.
          runbook: docs/how-to/runbook.md#d1indexwrongstore

      - alert: D1IndexQueueUnreachable
        expr: max by (namespace, job) (d1index_queues_unreachable) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A RabbitMQ node that holds some of our queues is down, so their tasks wait.
          runbook: docs/how-to/runbook.md#d1indexqueueunreachable

      - alert: D1IndexWorkersDying
        expr: |
          changes(process_start_time_seconds[30m]) > 2
          and on (namespace, job, instance) last_over_time(d1index_worker_info[30m])
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} has restarted three times or more in half an hour.
          runbook: docs/how-to/runbook.md#d1indexworkersdying
