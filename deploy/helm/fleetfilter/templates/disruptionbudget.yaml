apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "fleetfilter.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  # No worker is ready while a server is down, and that must not keep a node from being drained.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "fleetfilter.selector" . | nindent 6 }}
