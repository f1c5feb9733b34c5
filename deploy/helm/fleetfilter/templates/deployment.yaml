apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "fleetfilter.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "fleetfilter.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "fleetfilter.selector" . | nindent 8 }}
      annotations:
        # A worker reads its settings once, so a change of them replaces the pods.
        checksum/settings: {{ list .Values.settings .Values.secrets | toJson | sha256sum | quote }}
        {{- include "fleetfilter.settings" .Values.podAnnotations | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      # A Service named nats would otherwise set NATS_PORT to an address, which is no port.
      enableServiceLinks: false
      # A worker drains within 10 s.
      terminationGracePeriodSeconds: 15
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      affinity: {{ toJson .Values.affinity }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "fleetfilter.selector" . | nindent 14 }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: {{ required "set image to one that you have built from the Dockerfile" .Values.image | quote }}
          imagePullPolicy: {{ .Values.imagePullPolicy }}
          args: [run]
          envFrom:
            - configMapRef: {name: {{ include "fleetfilter.name" . }}}
            - secretRef: {name: {{ include "fleetfilter.name" . }}-settings}
            {{- with .Values.existingSecret }}
            - secretRef: {name: {{ quote . }}}
            {{- end }}
          env:
            - {name: HTTP_ADDR, value: ":8080"}
            - {name: RULES_FILE, value: /rules/rules.yaml}
            - {name: RULES_RELOAD_INTERVAL, value: 5s}
          ports:
            - {name: http, containerPort: 8080}
          # /healthz stays up while a server is down, since a restart would not help.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          # /health needs only NATS. /readyz would also take the pods out of the Service, and so stop
          # HTTP ingest, while ClickHouse or an MQTT broker is down.
          readinessProbe:
            httpGet: {path: /health, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{ toJson .Values.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: rules, mountPath: /rules, readOnly: true}
            {{- if .Values.filesSecret }}
            - {name: secrets, mountPath: /secrets, readOnly: true}
            {{- end }}
      volumes:
        - name: rules
          configMap: {name: {{ include "fleetfilter.name" . }}-rules}
        {{- with .Values.filesSecret }}
        - name: secrets
          secret: {secretName: {{ quote . }}}
        {{- end }}
