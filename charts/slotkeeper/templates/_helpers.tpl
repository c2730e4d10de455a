{{- define "slotkeeper.name" -}}
{{ ternary .Release.Name (printf "%s-slotkeeper" .Release.Name) (contains "slotkeeper" .Release.Name) | trunc 50 | trimSuffix "-" }}
{{- end }}

{{- define "slotkeeper.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "slotkeeper.selector" -}}
app.kubernetes.io/name: slotkeeper
app.kubernetes.io/instance: {{ .Release.Name }}
{{- end }}

{{- define "slotkeeper.metadata" -}}
name: {{ include "slotkeeper.name" . }}
namespace: {{ .Release.Namespace }}
labels:
  {{- include "slotkeeper.selector" . | nindent 2 }}
{{- end }}

{{/* Grants `rules` to the operator: in `namespace`, or everywhere if that is empty. */}}
{{- define "slotkeeper.grant" -}}
{{- $kind := ternary "ClusterRole" "Role" (empty .namespace) }}
{{- $account := include "slotkeeper.name" .root }}
{{- $name := ternary (list $account .root.Release.Namespace .purpose) (list $account .purpose) (ne .namespace .root.Release.Namespace) | join "-" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ $name }}
  {{- with .namespace }}
  namespace: {{ . }}
  {{- end }}
rules:
{{- include (printf "slotkeeper.rules.%s" .purpose) .root }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ $name }}
  {{- with .namespace }}
  namespace: {{ . }}
  {{- end }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $account }}, namespace: {{ .root.Release.Namespace }}}
{{- end }}

{{/* Operators in one namespace that watch the same clusters contend for the same Lease. */}}
{{- define "slotkeeper.lease" -}}
{{ list "slotkeeper" .Values.watchNamespace | compact | join "-" }}
{{- end }}
