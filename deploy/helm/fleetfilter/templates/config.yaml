{{- range list "NATS_URL" "CLICKHOUSE_DSN" }}
{{- if not (or $.Values.existingSecret (get $.Values.settings .) (get $.Values.secrets .)) }}
{{- fail (printf "set settings.%s or secrets.%s, or name an existingSecret; a pod has no built-in servers" . .) }}
{{- end }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "fleetfilter.metadata" . | nindent 2 }}
data:
  {{- include "fleetfilter.settings" .Values.settings | nindent 2 }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "fleetfilter.name" . }}-settings
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "fleetfilter.selector" . | nindent 4 }}
{{- /* With stringData, a key that is taken out of the values would stay in the cluster's copy. */}}
data:
  {{- range $name, $value := include "fleetfilter.settings" .Values.secrets | fromYaml }}
  {{ $name | quote }}: {{ $value | b64enc | quote }}
  {{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "fleetfilter.name" . }}-rules
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "fleetfilter.selector" . | nindent 4 }}
data:
  rules.yaml: {{ if kindIs "string" .Values.rules }}{{ quote .Values.rules }}{{ else }}{{ toYaml .Values.rules | quote }}{{ end }}
  {{- include "fleetfilter.settings" .Values.ruleFiles | nindent 2 }}
