# Prometheus alert rules for an onionhost that runs with --metrics-port, scraped as job "onionhost".
groups:
  - name: onionhost
    rules:
      - alert: OnionhostDown
        expr: up{job="onionhost"} == 0
        for: 5m
        annotations:
          summary: onionhost on {{ $labels.instance }} does not answer.
      - alert: OnionUnreachable
        expr: sum without (state) (onionhost_tor_state{state=~"ready|disabled|external"}) == 0
        for: 10m
        annotations:
          summary: Visitors cannot reach the onion on {{ $labels.instance }}. "onionhost status" says why.
      - alert: OnionhostProblem
        expr: onionhost_problems > 0
        for: 15m
        annotations:
          summary: onionhost on {{ $labels.instance }} has a standing problem. "onionhost status" lists it.
      - alert: TorRestarting
        expr: increase(onionhost_tor_restarts_total[1d]) > 3
        annotations:
          summary: tor on {{ $labels.instance }} keeps restarting, and draws new layer-2 guards each time.
      - alert: CertificateExpiring
        expr: onionhost_tls_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        annotations:
          summary: The HTTPS certificate on {{ $labels.instance }} expires within a week.
