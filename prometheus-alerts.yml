# Alert rules for Prometheus: name this file under `rule_files`. See docs/how-to/operations.md.
groups:
  - name: nswhittle
    rules:
      - alert: NswhittleListIsLate
        expr: max by (job, code) (nswhittle_alerting_cohorts{code=~"overdue|undelivered"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} cohorts have the alert {{ $labels.code }}"
          description: The dashboard's first page names them, and GET /v1/cohorts/NAME/health gives the cause.
      - alert: NswhittleDataLooksBroken
        expr: max by (job, code) (nswhittle_alerting_cohorts{code!~"overdue|undelivered"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} cohorts have the alert {{ $labels.code }}"
          description: Their latest lists may be wrong. The dashboard's first page says what was seen and what to check.
      - alert: NswhittleIsDown
        expr: absent(nswhittle_database_up == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No nswhittle service both answers and reaches its database
          description: No step is taken, and no other alert can fire. Check the processes, /readyz, and the scrape's key.
      - alert: NswhittleHasErrors
        expr: |
          sum by (job) (
            increase(nswhittle_requests_total{status="500"}[10m]) > 0
            or nswhittle_requests_total{status="500"} unless nswhittle_requests_total{status="500"} offset 10m
          )
        labels: {severity: warning}
        annotations:
          summary: Requests have ended in an error of the service's own
          description: Look for "a request failed" in the log.
      - alert: NswhittleRefusesRequests
        expr: sum by (job) (rate(nswhittle_requests_total{status="503"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Requests have been getting 503 for ten minutes
          description: A store is down or full, or a cohort is in a long rebuild. The log has the store's own message.
