{{- define "slotkeeper.monitoring.metadata" -}}
{{ include "slotkeeper.metadata" . }}
{{- with .Values.monitoring.labels }}
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{- if .Values.monitoring.podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "slotkeeper.monitoring.metadata" . | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "slotkeeper.selector" . | nindent 6 }}
  podMetricsEndpoints:
    - port: metrics
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- $metadata := include "slotkeeper.monitoring.metadata" . | fromYaml }}
  {{- set $metadata "name" (printf "%s-nodes" $metadata.name) | toYaml | nindent 2 }}
spec:
  namespaceSelector:
    {{- if .Values.watchNamespace }}
    matchNames: [{{ .Values.watchNamespace | quote }}]
    {{- else }}
    any: true
    {{- end }}
  selector:
    matchExpressions:
      - {key: slotkeeper.dev/cluster, operator: Exists}
  podMetricsEndpoints:
    - port: metrics
      relabelings:
        - {sourceLabels: [__meta_kubernetes_pod_label_slotkeeper_dev_cluster], targetLabel: redis_cluster}
        - {sourceLabels: [__meta_kubernetes_pod_label_slotkeeper_dev_shard], targetLabel: shard}
{{- end }}

{{- if .Values.monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "slotkeeper.monitoring.metadata" . | nindent 2 }}
spec:
  {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}

{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "slotkeeper.monitoring.metadata" . | nindent 2 }}
    grafana_dashboard: "1"
data:
  slotkeeper.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
