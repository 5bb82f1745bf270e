global: {scrape_interval: 15s, evaluation_interval: 15s}
rule_files: [alerts.yml]
scrape_configs:
  # Each replica directly. Through Envoy, every scrape would reach a different one.
  - job_name: sparsecode
    dns_sd_configs: [{names: [sparsecode-replicas], type: A, port: 8000}]
