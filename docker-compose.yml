# Needs POSTGRES_PASSWORD, REDIS_PASSWORD and NSWHITTLE_API_KEY, in the environment or in .env.
# The passwords go into URLs, so use letters and digits. See docs/how-to/operations.md.
name: nswhittle

x-nswhittle: &nswhittle
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 45s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}

x-stores: &stores
  NSWHITTLE_DATABASE_URL: postgresql://nswhittle:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/nswhittle
  NSWHITTLE_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0

services:
  api:
    <<: *nswhittle
    command: [serve, --host, 0.0.0.0, --port, "8000", --workers, "2", --job-workers, "0"]
    environment:
      <<: *stores
      NSWHITTLE_API_KEY: ${NSWHITTLE_API_KEY:?set it in .env}
      NSWHITTLE_WEBHOOK_HOSTS: ${NSWHITTLE_WEBHOOK_HOSTS:-}
    ports: ["127.0.0.1:8000:8000"]
    networks: [default, stores]

  worker:
    <<: *nswhittle
    command: [worker]
    environment: *stores
    healthcheck: {disable: true}  # the image's check is for the API
    networks: [stores]

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: nswhittle
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, nswhittle]
      interval: 5s
      start_period: 60s
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [stores]

  redis:
    image: redis:7
    restart: unless-stopped
    # Nothing goes to disk, or a crash would bring back what was erased. All that it holds is rebuilt from SQL.
    command: [redis-server, --save, "", --appendonly, "no", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      start_period: 60s
    tmpfs: [/data]
    networks: [stores]

networks:
  stores: {internal: true}

volumes:
  postgres:
