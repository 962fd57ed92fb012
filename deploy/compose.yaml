# Copy env.example to .env and fill it in, then: docker compose up -d --build

x-egn: &egn
  image: egn-pipeline
  pull_policy: never
  init: true

x-keys: &keys
  AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:?set it in .env}
  AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:?set it in .env}

x-client: &client
  <<: *egn
  environment:
    <<: *keys
    AWS_ENDPOINT_URL: http://s3:8333
    AWS_DEFAULT_REGION: us-east-1
    PREFECT_API_URL: http://server:4200/api
    PREFECT_API_AUTH_STRING: ${PREFECT_AUTH:?set it in .env}
    EGN_WEBHOOK_URL: ${EGN_WEBHOOK_URL:-}
    CDSAPI_KEY: ${CDSAPI_KEY:-}
    # A proxy that Docker passes on must not carry the traffic between the containers.
    no_proxy: server,s3,localhost,127.0.0.1,${NO_PROXY:-}
    HOME: /tmp
    USER: egn
  # Your own user, so that you can read and remove what is exported.
  user: ${EGN_USER:-1000:1000}
  working_dir: /tmp
  # Relative paths in egn.toml lead into this folder, and so the exports reach the host.
  volumes: ["${EGN_CONFIG_DIR:?set it in .env}:/config"]
  depends_on:
    server: {condition: service_healthy}
    s3: {condition: service_started}

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, prefect]
      interval: 5s
      retries: 20

  # Only its S3 service listens beyond the container's loopback, and no port is published.
  s3:
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    command: >-
      server -dir=/data -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false
      -master.volumeSizeLimitMB=1024 -volume.max=0
      -s3 -s3.ip.bind=0.0.0.0 -s3.port.iceberg=0 -s3.port.lance=0
    environment: *keys
    volumes: ["s3:/data"]

  server:
    <<: *egn
    # Only this service builds the image, since Compose builds all services at the same time.
    build: {context: .., dockerfile: deploy/Dockerfile}
    restart: unless-stopped
    command: python -m flows.server_app 0.0.0.0 4200
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?set it in .env}
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?set it in .env}@postgres/prefect
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_UI_STATIC_DIRECTORY: /home/egn/ui
    ports: ["127.0.0.1:4200:4200"]
    networks: [default, database]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health', trust_env=False).raise_for_status()"]
      interval: 5s
      retries: 40

  worker:
    <<: *client
    restart: unless-stopped

  # Makes the bucket, the deployments and the alerts. It tries again until the worker has made its pool.
  setup:
    <<: *client
    restart: on-failure
    command:
      - sh
      - -ec
      - |
        python -c "import s3fs; s3fs.S3FileSystem().makedirs('egn', exist_ok=True)"
        prefect --no-prompt deploy --all --prefect-file /opt/egn/prefect.yaml
        egn serve --automations-only --config /config/egn.toml

networks:
  database: {internal: true}

volumes:
  postgres:
  s3:
