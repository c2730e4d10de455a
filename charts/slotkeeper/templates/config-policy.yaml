{{- if .Values.checkConfig }}
{{- $name := printf "%s-%s-config" (include "slotkeeper.name" .) .Release.Namespace -}}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
spec:
  matchConstraints:
    resourceRules:
      - apiGroups: [slotkeeper.dev]
        apiVersions: [v1]
        resources: [redisclusters]
        operations: [CREATE, UPDATE]
    {{- with .Values.watchNamespace }}
    namespaceSelector:
      matchLabels: {kubernetes.io/metadata.name: {{ . | quote }}}
    {{- end }}
  # A manifest that was stored before this policy can still be relabelled and deleted.
  matchConditions:
    - name: spec-changes
      expression: oldObject == null || dyn(object).spec != dyn(oldObject).spec
  {{- .Files.Get "files/config-rules.yaml" | nindent 2 }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
{{- end }}
