groups:
  - name: fleetfilter
    rules:
      - alert: FleetfilterNoWorker
        expr: absent(fleetfilter_leases) or sum(fleetfilter_leases) == 0
        for: 2m
        labels: {severity: page}
        annotations: {summary: No worker holds a lease. Input waits in the stream until RETENTION removes it.}
      - alert: FleetfilterPartitionStopped
        expr: fleetfilter_stopped_partitions > 0
        labels: {severity: page}
        annotations: {summary: "A partition has stopped. `processor status` says why, and how to resume it."}
      - alert: FleetfilterDamage
        # A worker can count a fault before its first scrape, so a new counter above 0 fires too.
        expr: increase(fleetfilter_faults_total[15m]) > 0 or (fleetfilter_faults_total > 0 unless fleetfilter_faults_total offset 15m)
        labels: {severity: page}
        annotations: {summary: "Damage was found: {{ $labels.kind }}."}
      - alert: FleetfilterProblem
        expr: fleetfilter_problems > 0 or fleetfilter_rules_differ > 0
        for: 5m
        labels: {severity: warn}
        annotations: {summary: "A worker has a lasting problem. `processor status` names it."}
      - alert: FleetfilterFallingBehind
        expr: >-
          fleetfilter_input_lag_messages > 100000 and deriv(fleetfilter_input_lag_messages[10m]) >= 0
          or fleetfilter_sink_lag_messages > 500000 and deriv(fleetfilter_sink_lag_messages[10m]) >= 0
        for: 10m
        labels: {severity: warn}
        annotations: {summary: A backlog is not shrinking.}
      - alert: FleetfilterRejections
        expr: sum(rate(fleetfilter_rejections_total[10m])) > 0.05 * sum(rate(fleetfilter_results_total[10m]))
        for: 10m
        labels: {severity: warn}
        annotations: {summary: More than one message in twenty is rejected. The dashboard lists the reasons.}
