# TLS and a password for the broker. docs/operation.md says how to make the files in tls/. Then:
# docker compose -f docker-compose.yml -f docker-compose.tls.yml up --build
x-client: &client
  environment:
    SWINGWATCH_BROKER_URL: mqtts://broker:8883
    SWINGWATCH_BROKER_CA_FILE: /tls/authority.pem
    SWINGWATCH_BROKER_USERNAME: swingwatch
    SWINGWATCH_BROKER_PASSWORD: ${SWINGWATCH_BROKER_PASSWORD:?give the password that is in tls/passwords}
  volumes:
    - ./tls/authority.pem:/tls/authority.pem:ro

services:
  broker:
    volumes:
      - ./configs/mosquitto-tls.conf:/mosquitto/config/mosquitto.conf:ro
      - ./tls/broker.pem:/mosquitto/config/tls/broker.pem:ro
      - ./tls/broker.key:/mosquitto/config/tls/broker.key:ro
      - ./tls/passwords:/mosquitto/config/tls/passwords:ro
    ports:
      - 127.0.0.1:8883:8883

  simulator: *client
  monitor: *client
  standby: *client
  dashboard: *client
