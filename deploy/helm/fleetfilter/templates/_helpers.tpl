{{- define "fleetfilter.name" -}}
{{- if contains "fleetfilter" .Release.Name -}}
{{- .Release.Name | trunc 63 | trimSuffix "-" -}}
{{- else -}}
{{- printf "%s-fleetfilter" .Release.Name | trunc 63 | trimSuffix "-" -}}
{{- end -}}
{{- end -}}

{{- define "fleetfilter.selector" -}}
app.kubernetes.io/name: fleetfilter
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "fleetfilter.metadata" -}}
name: {{ include "fleetfilter.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "fleetfilter.selector" . | nindent 2 }}
  app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{/* Helm reads a number as a float, and would write 2000000 as 2e+06. */}}
{{- define "fleetfilter.settings" -}}
{{- range $name, $value := . }}
{{- if kindIs "slice" $value }}
{{ $name | quote }}: {{ join "," $value | quote }}
{{- else if kindIs "string" $value }}
{{ $name | quote }}: {{ $value | quote }}
{{- else if not (kindIs "invalid" $value) }}
{{ $name | quote }}: {{ toJson $value | quote }}
{{- end }}
{{- end }}
{{- end -}}
