{{- if and .Values.userRoles (not .Values.watchNamespace) }}
{{- range $role, $verbs := dict "view" "get, list, watch" "edit" "create, update, patch, delete, deletecollection" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "slotkeeper.name" $ }}-{{ $.Release.Namespace }}-{{ $role }}
  # Kubernetes passes the rules of view on to edit, and those of edit on to admin.
  labels: {rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"}
rules:
  - apiGroups: [slotkeeper.dev]
    resources: [redisclusters, redisclusters/scale, redisbackups]
    verbs: [{{ $verbs }}]
{{- end }}
{{- end }}
