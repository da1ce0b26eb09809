# A node, Prometheus and Grafana. docs/operations.md says how to make the two secrets.
# Every port is published on loopback only. Before you widen one, read docs/security.md.
name: gridbeat

services:
  node:
    build:
      context: ..
      dockerfile: deploy/Containerfile
    environment:
      GRIDBEAT_NOMINAL: "50"
      GRIDBEAT_HTTP__READ_TOKEN_FILE: /run/secrets/read_token
    secrets: [read_token]
    ports:
      - 127.0.0.1:8470:8470
      - 127.0.0.1:4712:4712
      - 127.0.0.1:4720:4720/udp
    volumes:
      - data:/var/lib/gridbeat
      - kernels:/var/cache/gridbeat
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    secrets: [read_token]
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/gridbeat.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    secrets: [grafana_password]
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    restart: unless-stopped

secrets:
  read_token:
    file: ./secrets/read_token
  grafana_password:
    file: ./secrets/grafana_password

volumes:
  data:
  kernels:
  prometheus:
  grafana:
