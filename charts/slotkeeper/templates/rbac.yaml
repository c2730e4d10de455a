{{- define "slotkeeper.rules.clusters" }}
  - apiGroups: [slotkeeper.dev]
    resources: [redisclusters]
    verbs: [list, watch, patch]
  - apiGroups: [slotkeeper.dev]
    resources: [redisclusters/status]
    verbs: [patch]
  # Lets a generated object hold up a foreground deletion of its RedisCluster.
  - apiGroups: [slotkeeper.dev]
    resources: [redisclusters/finalizers]
    verbs: [update]
  - apiGroups: [slotkeeper.dev]
    resources: [redisbackups]
    verbs: [list, watch, create, delete]
  - apiGroups: [slotkeeper.dev]
    resources: [redisbackups/status]
    verbs: [patch]
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [list, watch, create, delete]
  # One marks a restore that has not finished.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get, create, update, delete]
  - apiGroups: [apps]
    resources: [statefulsets]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, watch, create, update, delete]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [get, list, watch, create, update, delete]
  - apiGroups: [""]
    resources: [services]
    verbs: [get, list, watch, create, update, delete]
  - apiGroups: [""]
    resources: [pods, persistentvolumeclaims]
    verbs: [list, watch, patch, delete]
  # Secrets are read by name: the operator cannot list them.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, create, update]
  # On OpenShift a namespace says which user its pods may run as.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [get]
  # Events are read to say why a pod does not start.
  - apiGroups: [""]
    resources: [events]
    verbs: [list, create]
{{- end }}

{{- define "slotkeeper.rules.lease" }}
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ include "slotkeeper.lease" . }}]
    verbs: [get, update]
{{- end }}

{{- define "slotkeeper.rules.machines" }}
  - apiGroups: [""]
    resources: [persistentvolumes]
    verbs: [get]
  - apiGroups: [""]
    resources: [nodes]
    verbs: [list]
{{- end -}}

apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "slotkeeper.metadata" . | nindent 2 }}
{{- include "slotkeeper.grant" (dict "root" . "purpose" "clusters" "namespace" .Values.watchNamespace) }}
{{- include "slotkeeper.grant" (dict "root" . "purpose" "lease" "namespace" .Release.Namespace) }}
{{- if .Values.readMachines }}
{{- include "slotkeeper.grant" (dict "root" . "purpose" "machines" "namespace" "") }}
{{- end }}
