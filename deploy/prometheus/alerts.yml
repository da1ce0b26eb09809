# Alerts about a node or an aggregator. Their labels say which instance, source or channel.
groups:
  - name: gridbeat-service
    rules:
      - alert: GridbeatDown
        expr: up{job="gridbeat"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No answer to a scrape, or the token is refused.
      - alert: GridbeatRestarting
        expr: changes(process_start_time_seconds{job="gridbeat"}[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: It has started three times or more in 15 minutes.
      - alert: GridbeatOverloaded
        expr: rate(gridbeat_source_overflowed_total[2m]) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The kernel drops datagrams, as the node is too slow for them.
      - alert: GridbeatHistoryNotWritten
        expr: gridbeat_history_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: History is not being written. Drop this rule where it is turned off.
      - alert: GridbeatRecordFailed
        expr: increase(gridbeat_records_total{outcome="failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A disturbance record could not be written.

  - name: gridbeat-measurement
    rules:
      - alert: GridbeatSourceDisconnected
        expr: gridbeat_source_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: A device or a node cannot be reached.
      - alert: GridbeatSourceLossy
        expr: rate(gridbeat_source_lost_total[5m]) > 0.01 * rate(gridbeat_source_packets_total[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 1 % of a source's packets are lost.
      - alert: GridbeatSourceRejecting
        expr: rate(gridbeat_source_rejects_total[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Input keeps being refused. The log names the sender.
      - alert: GridbeatChannelStale
        expr: gridbeat_stale == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A channel gives no reports.
      - alert: GridbeatChannelInvalid
        expr: avg_over_time(gridbeat_valid[5m]) < 0.5 unless max_over_time(gridbeat_stale[5m]) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Most of a channel's reports are invalid. Their flags say why.

  - name: gridbeat-grid
    rules:
      - alert: GridbeatAlarm
        expr: max_over_time(gridbeat_alarm_active{kind!="synchro_check"}[1m]) == 1
        labels: {severity: warning}
        annotations:
          summary: A relay element stands.
      - alert: GridbeatAlarmRaised
        expr: increase(gridbeat_alarms_total[5m]) > 0
        labels: {severity: info}
        annotations:
          summary: An alarm was raised, if only between two scrapes.
      - alert: GridbeatCoverageLow
        expr: gridbeat_coverage_ratio{channel="system"} < 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The system frequency rests on under 80 % of the inertia.
      - alert: GridbeatGridEvent
        expr: increase(gridbeat_grid_events_total[5m]) > 0
        labels: {severity: info}
        annotations:
          summary: The aggregator has found an event.
      - alert: GridbeatIslanded
        expr: gridbeat_islands > 1
        labels: {severity: critical}
        annotations:
          summary: The grid has split.
