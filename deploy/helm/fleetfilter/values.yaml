# No image is published. Build one from the Dockerfile, and push it where your cluster can pull it.
image: ""
imagePullPolicy: IfNotPresent
imagePullSecrets: []

# Two give failover. More divide the memory among them, up to one for each partition.
# With settings.SHARDS they divide the work too, up to one for each shard. docs/shards.md says what NATS needs for that.
replicas: 2

# Any of the settings in docs/reference.md. NATS_URL and CLICKHOUSE_DSN must be here, in secrets, or in existingSecret.
settings:
  # This lets `kubectl port-forward` reach the dashboard with no token.
  HTTP_HOSTS: localhost
  LOG_FORMAT: json
# Settings that the chart keeps in a Secret, such as CLICKHOUSE_DSN and HTTP_TOKEN.
secrets: {}
# The name of a Secret of your own, whose keys are settings. Restart the workers when you change it.
existingSecret: ""
# The name of a Secret that is mounted at /secrets, for settings such as NATS_CREDS: /secrets/user.creds.
filesSecret: ""

# The rules, as text. Workers take up a change by themselves, with no restart.
rules: ""
# More files beside the rules, by name, such as a .proto file.
ruleFiles: {}

# This is enough for one worker to hold about 400,000 series with the default model.
resources:
  requests: {cpu: 250m, memory: 256Mi}
  limits: {memory: 1Gi}

service:
  type: ClusterIP
  port: 8080

# It needs the Prometheus operator.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
