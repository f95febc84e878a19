# Keelson on one server. Copy .env.example to .env, fill it in, then: docker compose up -d --build
# Everything is on the host's network, where the edge reaches apps and Caddy sees visitors' own addresses.
# Only Caddy listens beyond loopback.
name: keelson

x-service: &service
  network_mode: host
  restart: unless-stopped
  logging: { driver: local }

x-settings: &settings
  PORT: ${PORT:-3000}
  KEELSON_URL: ${KEELSON_URL:?Set it in .env}
  KEELSON_TRUSTED_PROXIES: 127.0.0.1

services:
  # The control plane. To upgrade it alone, which drops no app request: docker compose up -d --build --no-deps keelson
  keelson:
    <<: *service
    image: ${KEELSON_IMAGE:-keelson:local}
    pull_policy: never
    build: ..
    command: [serve, --only, "web,worker"]
    init: true
    env_file: .env
    environment:
      <<: *settings
      KEELSON_APPS_DOMAIN: ${KEELSON_APPS_DOMAIN:?Set it in .env}
      KEELSON_SECRET: ${KEELSON_SECRET:?Set it in .env}
      DATABASE_URL: postgres://keelson:${POSTGRES_PASSWORD}@127.0.0.1:${POSTGRES_PORT:-5433}/keelson
    volumes:
      - data:/data
      - run:/data/run
      - ${DOCKER_SOCKET:-/var/run/docker.sock}:/var/run/docker.sock
    stop_grace_period: 30s
    depends_on:
      postgres: { condition: service_healthy }

  # It faces the network, so it has neither the engine's socket, nor the administrator's secrets, nor the backups.
  edge:
    <<: *service
    image: ${KEELSON_IMAGE:-keelson:local}
    pull_policy: never
    command: [serve, --only, edge]
    init: true
    environment:
      <<: *settings
      KEELSON_HOLD_SECONDS: ${KEELSON_HOLD_SECONDS:-}
      KEELSON_IDLE_TIMEOUT_SECONDS: ${KEELSON_IDLE_TIMEOUT_SECONDS:-}
      KEELSON_LOG_LEVEL: ${KEELSON_LOG_LEVEL:-}
    volumes:
      - run:/data/run
    tmpfs: [/data]
    read_only: true
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    healthcheck:
      test: [CMD, keelson, admin, health, --edge]
    stop_grace_period: 30s

  postgres:
    <<: *service
    image: ${POSTGRES_IMAGE:-postgres:17}
    command: [postgres, -c, listen_addresses=127.0.0.1]
    # Parallel queries need more than Docker's 64 MiB. Only what is used takes memory.
    shm_size: ${POSTGRES_SHM_SIZE:-1g}
    environment:
      POSTGRES_USER: keelson
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in .env}
      # Without this, anything on the host's loopback would get in with no password.
      POSTGRES_INITDB_ARGS: --auth-host=scram-sha-256
      # From version 18 the image keeps its data elsewhere unless it is told.
      PGDATA: /var/lib/postgresql/data
      PGPORT: ${POSTGRES_PORT:-5433}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, keelson]
      interval: 5s
      start_period: 60s

  caddy:
    <<: *service
    image: ${CADDY_IMAGE:-caddy:2}
    environment:
      KEELSON_PORT: ${PORT:-3000}
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - caddy:/data

volumes:
  data:
  run:
  postgres:
  caddy:
