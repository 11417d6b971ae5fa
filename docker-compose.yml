# docker compose up --build, then open the address that the dashboard prints.
name: swingwatch

x-service: &service
  build: .
  restart: unless-stopped
  init: true
  depends_on:
    broker:
      condition: service_healthy
  environment:
    SWINGWATCH_BROKER_URL: mqtt://broker:1883
    SWINGWATCH_BROKER_PATIENCE: inf
  healthcheck:
    test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8050/health', timeout=3)"]
    interval: 10s
    timeout: 5s
    start_period: 2m

services:
  broker:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    volumes:
      - ./configs/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
    ports:
      - 127.0.0.1:1883:1883
    healthcheck:
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -p, "1883", -t, health, -n, -q, "1"]
      interval: 5s
      timeout: 5s

  simulator:
    <<: *service
    command: [simulate, --name, demo, --wait, --health, "8050"]

  monitor:
    <<: *service
    command: [monitor, --name, demo, --journal, /data/journal.sqlite, --health, "8050"]
    # The name of its session on the broker includes the host's, which would otherwise change with each container.
    hostname: monitor
    volumes:
      - monitor:/data

  standby:
    <<: *service
    command: [monitor, --standby, --name, demo, --journal, /data/journal.sqlite, --health, "8050"]
    hostname: standby
    volumes:
      - standby:/data

  dashboard:
    <<: *service
    command: [dashboard, --host, 0.0.0.0, --port, "8050"]
    environment:
      SWINGWATCH_BROKER_URL: mqtt://broker:1883
      SWINGWATCH_BROKER_PATIENCE: inf
      # Left empty, the dashboard makes one up and prints it.
      SWINGWATCH_DASHBOARD_TOKEN: ${SWINGWATCH_DASHBOARD_TOKEN:-}
    ports:
      - 127.0.0.1:8050:8050

volumes:
  monitor:
  standby:
