# docker compose up -d                          NATS, ClickHouse and two workers
# docker compose --profile simulate up -d       and a simulated fleet
# docker compose up -d --scale worker=4
#
# Every port is published on loopback only. Put settings in a .env file, CLICKHOUSE_PASSWORD first.

x-processor: &processor
  build:
    context: .
    args:
      GO_IMAGE: ${GO_IMAGE:-golang:1.26}
      BASE_IMAGE: ${BASE_IMAGE:-busybox:1.37-glibc}
  environment:
    NATS_URL: nats://nats:4222
    CLICKHOUSE_DSN: clickhouse://fleetfilter:${CLICKHOUSE_PASSWORD:-change-me}@clickhouse:9000/fleetfilter
    RULES_FILE: /rules/rules.yaml
    HTTP_ADDR: 0.0.0.0:8080
    HTTP_HOSTS: ${HTTP_HOSTS:-localhost}
    HTTP_PUBLIC: ${HTTP_PUBLIC:-false}
    HTTP_TOKEN: ${HTTP_TOKEN:-}
    INGEST_TOKEN: ${INGEST_TOKEN:-}
    ALERTMANAGER_URL: ${ALERTMANAGER_URL:-}
    WEBHOOK_URL: ${WEBHOOK_URL:-}
    WEBHOOK_ORDER: ${WEBHOOK_ORDER:-}
    WEBHOOK_BODY: ${WEBHOOK_BODY:-}
    MQTT_URL: ${MQTT_URL:-}
    MQTT_TOPICS: ${MQTT_TOPICS:-}
    MQTT_SPARKPLUG_REBIRTH: ${MQTT_SPARKPLUG_REBIRTH:-}
    MQTT_RESULTS: ${MQTT_RESULTS:-}
    MQTT_DISCOVERY: ${MQTT_DISCOVERY:-}
    TABLE_TTL: ${TABLE_TTL:-}
    SHARDS: ${SHARDS:-1}
    RETENTION: ${RETENTION:-}
    STREAM_MAX_BYTES: ${STREAM_MAX_BYTES:-}
  volumes:
    - ${RULES_DIR:-./deploy/rules}:/rules:ro
  read_only: true
  restart: unless-stopped
  stop_grace_period: 15s
  depends_on:
    nats: {condition: service_healthy}

x-often: &often
  interval: 3s
  timeout: 3s
  retries: 20

services:
  nats:
    image: ${NATS_IMAGE:-nats:2.15.3-alpine}
    environment:
      SHARDS: ${SHARDS:-1}
    command:
      - sh
      - -c
      - |
        export MAPPINGS='{}'
        if [ "$$SHARDS" -gt 1 ]; then
          MAPPINGS='{"sensors.raw.>": "sensors.in.'$$SHARDS'.{{partition(8)}}.sensors.raw.>"}'
        fi
        exec nats-server --config /etc/nats/fleetfilter.conf
    volumes:
      - nats:/data
      - ./deploy/nats.conf:/etc/nats/fleetfilter.conf:ro
    ports:
      - 127.0.0.1:${NATS_PORT:-4222}:4222
      - 127.0.0.1:${MQTT_PORT:-1883}:1883
    restart: unless-stopped
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]

  clickhouse:
    image: ${CLICKHOUSE_IMAGE:-clickhouse/clickhouse-server:26.7.2}
    environment:
      CLICKHOUSE_DB: fleetfilter
      CLICKHOUSE_USER: fleetfilter
      CLICKHOUSE_PASSWORD: ${CLICKHOUSE_PASSWORD:-change-me}
    volumes:
      - clickhouse:/var/lib/clickhouse
    ports:
      - 127.0.0.1:${CLICKHOUSE_PORT:-9000}:9000
      - 127.0.0.1:${CLICKHOUSE_HTTP_PORT:-8123}:8123
    restart: unless-stopped
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8123/ping"]

  worker:
    <<: *processor
    image: ${PROCESSOR_IMAGE:-fleetfilter:local}
    scale: 2
    # Each worker takes the next free port. Any of them shows the whole fleet.
    ports:
      - 127.0.0.1:${HTTP_PORTS:-8080-8095}:8080
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8080/readyz"]

  simulator:
    <<: *processor
    # Compose builds services at the same time, so each needs a tag of its own.
    image: ${SIMULATOR_IMAGE:-fleetfilter-simulator:local}
    profiles: [simulate]
    command: [simulate, --sensors=100, --rate=100]

volumes:
  nats:
  clickhouse:
