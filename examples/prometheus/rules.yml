# Alerting rules on the metrics of cdm-smc. With last_over_time, an alert stays as it is while the exporter restarts.
groups:
  - name: cdm-smc series
    rules:
      - alert: FullWithinThreeDays
        # The median is too late half the time. To be warned sooner and more often, use estimate="early".
        # Among many calm series a few seem to head for their limit by chance, but seldom with a high probability.
        expr: >-
          last_over_time(cdm_seconds_to_limit{estimate="median"}[5m]) < 3 * 86400
          unless ignoring (estimate) last_over_time(cdm_limit_probability[5m]) < 0.8
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: >-
            {{ $labels.watch }} of {{ $labels.instance }}
            {{ if eq $value 0.0 }}has reached its limit{{ else }}reaches its limit in about
            {{ $value | humanizeDuration }}{{ end }}.

      - alert: Drift
        # cdm_drift follows the alarms, and so heeds the watch's threshold, min_change and only.
        expr: last_over_time(cdm_drift[5m]) != 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.watch }} of {{ $labels.instance }} is {{ if gt $value 0.0 }}rising{{ else }}falling{{ end }}.

      - alert: Jump
        expr: increase(cdm_alarms_total{regime="jump"}[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.watch }} of {{ $labels.instance }} has jumped."

      - alert: Silent
        # It ends when the values come back, or when the series is forgotten.
        expr: last_over_time(cdm_condition{condition="silent"}[5m]) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.watch }} of {{ $labels.instance }} has no more values."

      - alert: Stuck
        expr: last_over_time(cdm_condition{condition="stuck"}[5m]) == 1
        for: 30m
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.watch }} of {{ $labels.instance }} has stopped varying."

  - name: cdm-smc health
    rules:
      - alert: ExporterDown
        expr: up{job="cdm-smc"} == 0 or absent(up{job="cdm-smc"})
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: cdm-smc cannot be scraped, so no change would be noticed.

      - alert: WatchFailing
        expr: cdm_watch_up == 0 or cdm_lag_seconds > 900
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: "The watch {{ $labels.watch }} is failing or behind, so its results are old. Its page says why."

      - alert: WatchEmpty
        expr: cdm_series_watched == 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "The query of the watch {{ $labels.watch }} matches no series."
