global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: gridbeat  # The rules and the dashboard know the job by this name.
    authorization:
      credentials_file: /run/secrets/read_token
    static_configs:
      - targets: ["node:8470"]
