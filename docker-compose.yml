# A small CDN on one machine: `docker compose up`, then open http://127.0.0.1:3000. See docs/deployment.md.
name: steering

x-locked: &locked
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-steering: &steering
  <<: *locked
  build: .
  init: true
  entrypoint: [sh, /etc/steering/with-secrets.sh, steering]

x-edge: &edge
  <<: *locked
  build: {context: ., target: edge}
  init: true
  sysctls: {net.ipv4.ip_unprivileged_port_start: 80}

x-cache: &cache
  <<: *edge
  entrypoint: [sh, /etc/steering/cache.sh]
  environment: {STEERING_API_URL: "http://controller:8053"}
  volumes: [./deploy/compose:/etc/steering:ro, tokens:/tokens:ro]
  depends_on:
    origin: {condition: service_healthy}
    tokens: {condition: service_completed_successfully}

x-clients: &clients
  <<: *steering
  entrypoint: [python, /etc/steering/traffic.py]
  volumes: [./deploy/compose:/etc/steering:ro]
  healthcheck: {disable: true}
  depends_on:
    dns: {condition: service_healthy}
    fra-1: {condition: service_healthy}
    lon-1: {condition: service_healthy}
    mil-1: {condition: service_healthy}

services:
  # A new volume takes its owner from the image's folder, so this and `tokens` write to /var/lib/steering.
  secrets:
    <<: *steering
    restart: "no"
    entrypoint: [sh, /etc/steering/make-secrets.sh]
    volumes: [./deploy/compose:/etc/steering:ro, secrets:/var/lib/steering]
    healthcheck: {disable: true}

  redis:
    <<: *locked
    image: redis:7.4-alpine
    user: redis
    command: [redis-server, /secrets/redis.conf, --dir, /data, --appendonly, "yes", --save, ""]
    volumes: [secrets:/secrets:ro, redis:/data]
    healthcheck:
      test: [CMD-SHELL, "REDISCLI_AUTH=$$(cat /secrets/redis-password) redis-cli ping | grep -q PONG"]
      interval: 2s
      start_period: 30s
    depends_on:
      secrets: {condition: service_completed_successfully}

  controller:
    <<: *steering
    command: [controller]
    hostname: controller   # Or a new container would leave a silent row in `steering nodes`.
    volumes: [./deploy/compose:/etc/steering:ro, secrets:/secrets:ro, controller:/var/lib/steering]
    ports: ["127.0.0.1:8053:8053"]
    depends_on:
      redis: {condition: service_healthy}

  dns:
    <<: *steering
    command: [dns]
    hostname: dns
    volumes: [./deploy/compose:/etc/steering:ro, secrets:/secrets:ro, dns:/var/lib/steering]
    ports: ["127.0.0.1:5300:5300/udp", "127.0.0.1:5300:5300/tcp"]
    # Not on Redis: a node answers without it.
    depends_on:
      secrets: {condition: service_completed_successfully}

  tokens:
    <<: *steering
    restart: "no"
    entrypoint: [sh, /etc/steering/with-secrets.sh, sh, /etc/steering/make-tokens.sh]
    command: [fra-1, lon-1, mil-1]
    environment: {STEERING_API_URL: "http://controller:8053"}
    volumes: [./deploy/compose:/etc/steering:ro, secrets:/secrets:ro, tokens:/var/lib/steering]
    healthcheck: {disable: true}
    depends_on:
      controller: {condition: service_healthy}

  origin:
    <<: *edge
    entrypoint: [nginx, -p, /var/lib/steering, -c, /etc/steering/origin.conf]
    volumes: [./deploy/compose:/etc/steering:ro]
    networks: {default: {ipv4_address: 198.18.0.10}}

  fra-1: {<<: *cache, command: [fra-1], networks: {default: {ipv4_address: 198.18.0.11}}}
  lon-1: {<<: *cache, command: [lon-1], networks: {default: {ipv4_address: 198.18.0.12}}}
  mil-1: {<<: *cache, command: [mil-1], networks: {default: {ipv4_address: 198.18.0.13}}}

  berlin: {<<: *clients, command: [--peak=50], networks: {default: {ipv4_address: 198.18.1.10}}}
  dublin: {<<: *clients, command: [--peak=30, --lag=40], networks: {default: {ipv4_address: 198.18.2.10}}}
  rome: {<<: *clients, command: [--peak=20, --lag=20], networks: {default: {ipv4_address: 198.18.3.10}}}

  prometheus:
    <<: *locked
    image: prom/prometheus:v3.5.0
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus]
    volumes: [./deploy/prometheus:/etc/prometheus:ro, prometheus:/prometheus]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *locked
    image: grafana/grafana:12.3.1
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_SECURITY_ADMIN_PASSWORD__FILE: /secrets/grafana-password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/steering.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    tmpfs: [/tmp]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - secrets:/secrets:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      secrets: {condition: service_completed_successfully}

networks:
  default:
    ipam:
      # Set aside for tests by RFC 2544. The fixed addresses are those in deploy/compose/steering.yaml.
      config: [{subnet: 198.18.0.0/22, gateway: 198.18.0.1, ip_range: 198.18.0.128/25}]

volumes: {secrets: {}, tokens: {}, redis: {}, controller: {}, dns: {}, prometheus: {}, grafana: {}}
