metadata:
  annotations: {kubectl.kubernetes.io/default-container: redis, slotkeeper.dev/revision: b5995875c905d838,
    slotkeeper.dev/config-file: node-ce102770c25b3ab0.conf}
  labels: {slotkeeper.dev/cluster: demo, slotkeeper.dev/shard: '0', slotkeeper.dev/engine: slotkeeper}
spec:
  containers:
  - name: redis
    image: slotkeeper:1
    command: [sh, /etc/slotkeeper/node.sh, start]
    env:
    - {name: ENGINE, value: slotkeeper}
    - {name: MODE, value: cluster}
    - {name: CONFIG_FILE, value: node-ce102770c25b3ab0.conf}
    - name: POD_NAME
      valueFrom:
        fieldRef: {fieldPath: metadata.name}
    - name: POD_IP
      valueFrom:
        fieldRef: {fieldPath: status.podIP}
    ports:
    - {name: redis, containerPort: 6379}
    - {name: bus, containerPort: 16379}
    - {name: metrics, containerPort: 9121}
    readinessProbe:
      periodSeconds: 2
      timeoutSeconds: 5
      failureThreshold: 3
      httpGet: {path: /readyz, port: metrics}
    terminationMessagePolicy: FallbackToLogsOnError
    securityContext:
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities:
        drop: [ALL]
    volumeMounts:
    - {name: data, mountPath: /data}
    - {name: run, mountPath: /run/slotkeeper}
    - {name: settings, mountPath: /etc/slotkeeper, readOnly: true}
  volumes:
  - name: run
    emptyDir: {medium: Memory, sizeLimit: 8Mi}
  - name: settings
    secret: {secretName: demo-config, defaultMode: 288}
  automountServiceAccountToken: false
  enableServiceLinks: false
  terminationGracePeriodSeconds: 60
  securityContext:
    runAsNonRoot: true
    runAsUser: 10001
    runAsGroup: 10001
    fsGroup: 10001
    fsGroupChangePolicy: OnRootMismatch
    seccompProfile: {type: RuntimeDefault}
  affinity:
    podAntiAffinity:
      preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 100
        podAffinityTerm:
          topologyKey: kubernetes.io/hostname
          labelSelector:
            matchLabels: {slotkeeper.dev/cluster: demo, slotkeeper.dev/shard: '0'}
      - weight: 100
        podAffinityTerm:
          topologyKey: topology.kubernetes.io/zone
          labelSelector:
            matchLabels: {slotkeeper.dev/cluster: demo, slotkeeper.dev/shard: '0'}
      - weight: 5
        podAffinityTerm:
          topologyKey: topology.kubernetes.io/zone
          labelSelector:
            matchLabels: {slotkeeper.dev/cluster: demo}
  topologySpreadConstraints:
  - topologyKey: kubernetes.io/hostname
    maxSkew: 2
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: {slotkeeper.dev/cluster: demo}
    matchLabelKeys: [apps.kubernetes.io/pod-index]
