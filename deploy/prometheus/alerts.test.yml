# promtool test rules alerts.test.yml
# Each rule sees two instances, and must fire for the one that is ill and not for the other.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="gridbeat",instance="ill"}', values: 0x40}
      - {series: 'up{job="gridbeat",instance="well"}', values: 1x40}
    alert_rule_test:
      - alertname: GridbeatDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical, job: gridbeat}
            exp_annotations:
              summary: No answer to a scrape, or the token is refused.
  - interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="gridbeat",instance="ill"}', values: 0+60x40}
      - {series: 'process_start_time_seconds{job="gridbeat",instance="well"}', values: 0x15 900x25}
    alert_rule_test:
      - alertname: GridbeatRestarting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, job: gridbeat}
            exp_annotations:
              summary: It has started three times or more in 15 minutes.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_source_overflowed_total{instance="ill"}', values: 0+9x40}
      - {series: 'gridbeat_source_overflowed_total{instance="well"}', values: 9x40}
    alert_rule_test:
      - alertname: GridbeatOverloaded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical}
            exp_annotations:
              summary: The kernel drops datagrams, as the node is too slow for them.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_history_up{instance="ill"}', values: 0x40}
      - {series: 'gridbeat_history_up{instance="well"}', values: 1x40}
    alert_rule_test:
      - alertname: GridbeatHistoryNotWritten
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical}
            exp_annotations:
              summary: History is not being written. Drop this rule where it is turned off.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_records_total{outcome="failed",instance="ill"}', values: 0x15 1x25}
      - {series: 'gridbeat_records_total{outcome="failed",instance="well"}', values: 1x40}
    alert_rule_test:
      - alertname: GridbeatRecordFailed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, outcome: failed}
            exp_annotations:
              summary: A disturbance record could not be written.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_source_connected{instance="ill"}', values: 0x40}
      - {series: 'gridbeat_source_connected{instance="well"}', values: 1x18 0 0 1x20}
    alert_rule_test:
      - alertname: GridbeatSourceDisconnected
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations:
              summary: A device or a node cannot be reached.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_source_lost_total{instance="ill"}', values: 0+60x40}
      - {series: 'gridbeat_source_lost_total{instance="well"}', values: 0+3x40}
      - {series: 'gridbeat_source_packets_total{instance="ill"}', values: 0+3000x40}
      - {series: 'gridbeat_source_packets_total{instance="well"}', values: 0+3000x40}
    alert_rule_test:
      - alertname: GridbeatSourceLossy
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations:
              summary: Over 1 % of a source's packets are lost.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_source_rejects_total{instance="ill"}', values: 0+60x40}
      - {series: 'gridbeat_source_rejects_total{instance="well"}', values: 0+1x40}
    alert_rule_test:
      - alertname: GridbeatSourceRejecting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations:
              summary: Input keeps being refused. The log names the sender.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_stale{instance="ill"}', values: 1x40}
      - {series: 'gridbeat_stale{instance="well"}', values: 0x40}
    alert_rule_test:
      - alertname: GridbeatChannelStale
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical}
            exp_annotations:
              summary: A channel gives no reports.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_valid{instance="ill"}', values: 0x40}
      - {series: 'gridbeat_valid{instance="well"}', values: 0x40}
      - {series: 'gridbeat_stale{instance="ill"}', values: 0x40}
      - {series: 'gridbeat_stale{instance="well"}', values: 1x40}
    alert_rule_test:
      - alertname: GridbeatChannelInvalid
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning}
            exp_annotations:
              summary: Most of a channel's reports are invalid. Their flags say why.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_alarm_active{kind="rocof",instance="ill"}', values: 1x40}
      - {series: 'gridbeat_alarm_active{kind="rocof",instance="well"}', values: 0x40}
    alert_rule_test:
      - alertname: GridbeatAlarm
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, kind: rocof}
            exp_annotations:
              summary: A relay element stands.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_alarms_total{instance="ill"}', values: 0x18 1x22}
      - {series: 'gridbeat_alarms_total{instance="well"}', values: 1x40}
    alert_rule_test:
      - alertname: GridbeatAlarmRaised
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: info}
            exp_annotations:
              summary: An alarm was raised, if only between two scrapes.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_coverage_ratio{channel="system",instance="ill"}', values: 0.6x40}
      - {series: 'gridbeat_coverage_ratio{channel="system",instance="well"}', values: 0.9x40}
    alert_rule_test:
      - alertname: GridbeatCoverageLow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: warning, channel: system}
            exp_annotations:
              summary: The system frequency rests on under 80 % of the inertia.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_grid_events_total{instance="ill"}', values: 0x18 1x22}
      - {series: 'gridbeat_grid_events_total{instance="well"}', values: 1x40}
    alert_rule_test:
      - alertname: GridbeatGridEvent
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: info}
            exp_annotations:
              summary: The aggregator has found an event.
  - interval: 1m
    input_series:
      - {series: 'gridbeat_islands{instance="ill"}', values: 2x40}
      - {series: 'gridbeat_islands{instance="well"}', values: 1x40}
    alert_rule_test:
      - alertname: GridbeatIslanded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: ill, severity: critical}
            exp_annotations:
              summary: The grid has split.
