# Envoy in front of two replicas, with Prometheus and Grafana. See docs/deployment.md.
name: sparsecode

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-replica: &replica
  <<: *confined
  image: sparsecode:0.1.0-cpu
  # The image is built here. In a registry, that name could be anybody's.
  pull_policy: never
  environment:
    SPARSECODE_ADMIN_KEYS: ${SPARSECODE_ADMIN_KEYS:-}
    SPARSECODE_API_KEYS: ${SPARSECODE_API_KEYS:-}
    # Without keys, other host names are refused, which stops DNS rebinding by a web page.
    SPARSECODE_ALLOWED_HOSTS: ${SPARSECODE_ALLOWED_HOSTS:-envoy,sparsecode-replicas}
    SPARSECODE_PRELOAD: ${SPARSECODE_PRELOAD:-}
  volumes: ["dictionaries:/data"]
  # The caches size themselves from this. Without it, each replica would count on the whole host.
  mem_limit: ${REPLICA_MEMORY:-4g}
  # The drain, then the longest request.
  stop_grace_period: 315s
  networks:
    default:
      # Envoy and Prometheus find every replica under this one name.
      aliases: [sparsecode-replicas]

services:
  replica-1:
    <<: *replica
    # This builds the image for both replicas. Two builds of one tag at once can fail.
    pull_policy: build
    build: {context: ., target: cpu}

  replica-2: *replica

  replica-gpu:
    <<: *replica
    profiles: [gpu]
    image: sparsecode:0.1.0-gpu
    pull_policy: build
    build: {context: ., target: gpu}
    # Triton loads libraries from its cache, and a tmpfs is noexec by default.
    tmpfs: ["/tmp:exec"]
    mem_limit: ${GPU_REPLICA_MEMORY:-16g}
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, count: all, capabilities: [gpu]}]

  envoy:
    <<: *confined
    image: envoyproxy/envoy:v1.40.2
    user: "101:101"
    entrypoint: [bash, /etc/envoy/run.sh, --config-path, /etc/envoy/envoy.yaml]
    command: [--disable-hot-restart, --concurrency, "2", --drain-strategy, immediate]
    volumes: ["./deploy/envoy:/etc/envoy:ro"]
    # The overload manager in envoy.yaml counts on this much.
    mem_limit: 2g
    stop_grace_period: 315s
    ports: ["127.0.0.1:8000:8000", "127.0.0.1:50051:50051"]
    depends_on:
      replica-1: {condition: service_healthy}
      replica-2: {condition: service_healthy}

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    environment:
      # Anyone who reaches the port may look, and there is no account with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/sparsecode.json
    volumes:
      - ./deploy/grafana/datasource.yaml:/etc/grafana/provisioning/datasources/sparsecode.yaml:ro
      - ./deploy/grafana/provider.yaml:/etc/grafana/provisioning/dashboards/sparsecode.yaml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/sparsecode.json:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

volumes:
  dictionaries:
  prometheus:
  grafana:
