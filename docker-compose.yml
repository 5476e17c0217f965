# sh docker/tokens.sh && docker compose up          one server and a simulated dive
# docker compose up replica1 replica2 fleet-simulator    the fleet profile: two replicas on NATS
# docker compose --profile fleet down               stops either

x-tokens: &tokens
  ELECTROSENSE_WRITE_TOKEN: ${ELECTROSENSE_WRITE_TOKEN:?run sh docker/tokens.sh first}
  ELECTROSENSE_READ_TOKEN: ${ELECTROSENSE_READ_TOKEN:?run sh docker/tokens.sh first}

x-simulator: &simulator
  build: .
  init: true # so that SIGTERM stops it even before Python has started
  command: [simulate, --shape, gingerbread-man, --rate, "20"]
  healthcheck:
    disable: true

x-nats: &nats
  image: nats:2.11-alpine
  profiles: [fleet]
  command: [--config, /etc/nats/electrosense.conf]
  restart: unless-stopped

x-replica: &replica
  build: .
  profiles: [fleet]
  restart: unless-stopped
  depends_on: [nats1, nats2, nats3]
  environment:
    <<: *tokens
    ELECTROSENSE_STORE: nats://nats1:4222,nats://nats2:4222,nats://nats3:4222
    ELECTROSENSE_STORE_REPLICAS: "3"

services:
  service:
    build: .
    restart: unless-stopped
    environment: *tokens
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]

  simulator:
    <<: *simulator
    environment:
      ELECTROSENSE_URL: http://service:8000
      ELECTROSENSE_TOKEN: ${ELECTROSENSE_WRITE_TOKEN}
    depends_on:
      service:
        condition: service_healthy

  nats1:
    <<: *nats
    environment: { NODE: nats1 }
    volumes: ["./docker/nats.conf:/etc/nats/electrosense.conf:ro", "nats1:/data"]
  nats2:
    <<: *nats
    environment: { NODE: nats2 }
    volumes: ["./docker/nats.conf:/etc/nats/electrosense.conf:ro", "nats2:/data"]
  nats3:
    <<: *nats
    environment: { NODE: nats3 }
    volumes: ["./docker/nats.conf:/etc/nats/electrosense.conf:ro", "nats3:/data"]

  replica1:
    <<: *replica
    ports: ["127.0.0.1:8001:8000"]
  replica2:
    <<: *replica
    ports: ["127.0.0.1:8002:8000"]

  fleet-simulator:
    <<: *simulator
    profiles: [fleet]
    environment:
      ELECTROSENSE_URL: http://replica1:8000,http://replica2:8000
      ELECTROSENSE_TOKEN: ${ELECTROSENSE_WRITE_TOKEN}
    depends_on:
      replica1:
        condition: service_healthy
      replica2:
        condition: service_healthy

volumes:
  data:
  nats1:
  nats2:
  nats3:
