# For `promtool test rules`: each alert of the example fires for what it names, and for nothing else.
rule_files: [../../examples/prometheus/rules.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="cdm-smc"}', values: "1x70 0x10"}
      # The exporter restarts in the minutes 11 and 12.
      - {series: 'cdm_seconds_to_limit{watch="disk", instance="a", estimate="median"}', values: "172800x10 stale _ 172800x60"}
      - {series: 'cdm_seconds_to_limit{watch="disk", instance="b", estimate="median"}', values: "345600x70"}
      - {series: 'cdm_seconds_to_limit{watch="disk", instance="b", estimate="early"}', values: "60x70"}
      - {series: 'cdm_seconds_to_limit{watch="disk", instance="c", estimate="median"}', values: "0x70"}
      - {series: 'cdm_seconds_to_limit{watch="disk", instance="d", estimate="median"}', values: "60x70"}
      - {series: 'cdm_limit_probability{watch="disk", instance="d"}', values: "0.55x70"}
      - {series: 'cdm_limit_probability{watch="disk", instance="a"}', values: "0.99x70"}
      - {series: 'cdm_drift{watch="disk", instance="a"}', values: "-1x30 0x40"}
      - {series: 'cdm_alarms_total{watch="disk", instance="a", regime="jump"}', values: "2x10 stale _ 2x30 3x30"}
      - {series: 'cdm_condition{watch="disk", instance="a", condition="silent"}', values: "1x70"}
      - {series: 'cdm_condition{watch="disk", instance="a", condition="stuck"}', values: "0x70"}
      - {series: 'cdm_condition{watch="disk", instance="b", condition="stuck"}', values: "1x70"}
      - {series: 'cdm_watch_up{watch="disk"}', values: "1x70"}
      - {series: 'cdm_watch_up{watch="failing"}', values: "0x70"}
      - {series: 'cdm_lag_seconds{watch="behind"}', values: "0+60x70"}
      - {series: 'cdm_series_watched{watch="empty"}', values: "0x80"}
    promql_expr_test:
      - expr: count by (alertname, watch, instance) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples:
          - {labels: '{alertname="FullWithinThreeDays", watch="disk", instance="a"}', value: 1}
          - {labels: '{alertname="FullWithinThreeDays", watch="disk", instance="c"}', value: 1}
          - {labels: '{alertname="Jump", watch="disk", instance="a"}', value: 1}
          - {labels: '{alertname="Silent", watch="disk", instance="a"}', value: 1}
          - {labels: '{alertname="Stuck", watch="disk", instance="b"}', value: 1}
          - {labels: '{alertname="WatchFailing", watch="failing"}', value: 1}
          - {labels: '{alertname="WatchFailing", watch="behind"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing", alertname=~"ExporterDown|WatchEmpty|Jump"})
        eval_time: 77m
        exp_samples:
          - {labels: '{alertname="ExporterDown"}', value: 1}
          - {labels: '{alertname="WatchEmpty"}', value: 1}
    alert_rule_test:
      - alertname: Jump
        eval_time: 20m
      - alertname: Drift
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, watch: disk, instance: a}
            exp_annotations: {summary: disk of a is falling.}
      - alertname: FullWithinThreeDays
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, watch: disk, instance: a, estimate: median}
            exp_annotations: {summary: disk of a reaches its limit in about 2d 0h 0m 0s.}
          - exp_labels: {severity: critical, watch: disk, instance: c, estimate: median}
            exp_annotations: {summary: disk of c has reached its limit.}
