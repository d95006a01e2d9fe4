# A whole configuration for a Prometheus on the same machine. To add ductwatch to another, copy
# the rule file and the job; the rules and the dashboard rely on the job's name.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: ductwatch
    static_configs:
      - targets: ["127.0.0.1:9602"]
