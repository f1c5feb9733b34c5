apiVersion: v2
name: fleetfilter
description: fleetfilter's workers, for a NATS and a ClickHouse that exist already
type: application
version: 0.1.0
kubeVersion: ">=1.27.0-0"
