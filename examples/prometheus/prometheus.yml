# What a Prometheus server needs for cdm-smc. Add the rule file and the second job to your own configuration.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["localhost:9093"]

scrape_configs:
  - job_name: node
    static_configs:
      - targets: ["localhost:9100"]

  - job_name: cdm-smc
    scrape_interval: 1m
    # Without this, each series' own job and instance would be renamed, and the exporter's would take their place.
    honor_labels: true
    static_configs:
      - targets: ["127.0.0.1:9477"]
