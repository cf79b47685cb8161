# A broker, Solr, workers and the HTTP server on one host. See docs/how-to/compose.md.
name: d1index

x-d1index: &d1index
  build:
    context: .
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Metacat's groups, since only its owner and its group may read a store that Metacat wrote.
  group_add: ["997", "1000", "${STORE_GROUP:-59997}"]

x-settings: &settings
  D1INDEX_STORE: /var/metacat/hashstore
  D1INDEX_SOLR_URL: http://solr:8983/solr/metacat-index
  D1INDEX_BROKER_URL: amqp://broker:5672/
  D1INDEX_BROKER_USERNAME: d1index
  D1INDEX_BROKER_PASSWORD: ${BROKER_PASSWORD:-d1index}

services:
  broker:
    image: rabbitmq:4.1
    # RabbitMQ finds its data by host name, so a new container must have the old one's.
    hostname: broker
    environment:
      RABBITMQ_DEFAULT_USER: d1index
      RABBITMQ_DEFAULT_PASS: ${BROKER_PASSWORD:-d1index}
    ports: ["127.0.0.1:${BROKER_PORT:-5672}:5672"]
    volumes: ["broker:/var/lib/rabbitmq"]
    healthcheck:
      # Not as root, whose check could create an Erlang cookie that the server cannot read.
      test: [CMD, gosu, rabbitmq, rabbitmq-diagnostics, --quiet, check_port_connectivity]
      interval: 15s
      timeout: 15s
      start_period: 10m
    restart: unless-stopped

  solr:
    image: solr:9.8.1
    command: [solr-precreate, metacat-index, /opt/d1index-core]
    environment:
      SOLR_HEAP: ${SOLR_HEAP:-2g}
    ports: ["127.0.0.1:${SOLR_PORT:-8983}:8983"]
    volumes:
      - solr:/var/solr
      - ./workers/d1index/solr/configset:/opt/d1index-core/conf:ro
    healthcheck:
      test: [CMD, wget, --quiet, --output-document=/dev/null, "http://localhost:8983/solr/metacat-index/select?q=id:x"]
      interval: 10s
      timeout: 5s
      # A large core, or one that replays its log after a crash, takes minutes. The first success ends the wait.
      start_period: 30m
    restart: unless-stopped

  # Workers never write to the store, so something else must make an empty one. An existing one is kept.
  create-store:
    <<: *d1index
    command: [store, create]
    environment: *settings
    volumes: ["${STORE:-store}:/var/metacat"]

  worker:
    <<: *d1index
    command: [worker]
    environment:
      <<: *settings
      D1INDEX_HTTP_HOST: 0.0.0.0
      D1INDEX_HTTP_PORT: "9090"
    volumes: ["${STORE:-store}:/var/metacat:ro"]
    depends_on:
      broker: {condition: service_healthy}
      solr: {condition: service_healthy}
      create-store: {condition: service_completed_successfully}
    deploy:
      replicas: ${WORKERS:-2}
      resources:
        limits: {memory: 1536M}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9090/readyz', timeout=4)"]
      interval: 15s
      timeout: 5s
      start_period: 30s
    stop_grace_period: 30s
    restart: unless-stopped

  # The monitor page, the package views and the Member Node API. It never writes to the store.
  serve:
    <<: *d1index
    command: [serve, --read-only]
    environment:
      <<: *settings
      D1INDEX_SERVE_HOST: 0.0.0.0
      XDG_CACHE_HOME: /var/cache
    ports: ["127.0.0.1:${SERVE_PORT:-8080}:8080"]
    volumes: ["${STORE:-store}:/var/metacat:ro", "cache:/var/cache/d1index"]
    depends_on:
      create-store: {condition: service_completed_successfully}
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen('http://127.0.0.1:8080/d1/mn/v2/monitor/ping', timeout=4)
      interval: 15s
      timeout: 5s
      start_period: 60s
    stop_grace_period: 30s
    restart: unless-stopped

  # For single commands, with the store writable: docker compose run --rm cli status
  cli:
    <<: *d1index
    profiles: [cli]
    # The workers' own image. `up --build` skips this service, so an image of its own would keep old code.
    image: ${COMPOSE_PROJECT_NAME:-d1index}-worker
    pull_policy: never
    command: [status]
    environment: *settings
    volumes: ["${STORE:-store}:/var/metacat"]
    # None of these may keep it from starting: `doctor` is needed most when one of them is broken.
    depends_on:
      broker: {condition: service_healthy, required: false}
      solr: {condition: service_started, required: false}
      create-store: {condition: service_completed_successfully, required: false}

volumes:
  broker:
  cache:
  solr:
  store:
