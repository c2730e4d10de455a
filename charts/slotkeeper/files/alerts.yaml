groups:
  - name: slotkeeper
    rules:
      - alert: SlotkeeperHasNoLeader
        expr: absent(slotkeeper_leader == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No operator holds the Lease. Clusters serve and fail over, but nothing is repaired.
      - alert: RedisClusterDegraded
        expr: slotkeeper_condition{condition="Degraded"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.cluster_namespace }}/{{ $labels.redis_cluster }} is Degraded. Its status says why."
      - alert: RedisClusterNotReady
        expr: slotkeeper_condition{condition="Ready"} == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cluster_namespace }}/{{ $labels.redis_cluster }} has not matched its spec for an hour."
      - alert: RedisClusterNotFaultTolerant
        expr: >-
          slotkeeper_condition{condition="FaultTolerant"} == 0
          and on (cluster_namespace, redis_cluster) slotkeeper_member_synced{role="replica"}
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cluster_namespace }}/{{ $labels.redis_cluster }} has replicas, yet could not lose a machine or a zone. Its status says which."
      - alert: RedisBackupOverdue
        expr: time() - slotkeeper_backup_due_timestamp_seconds > 2 * 3600
        labels: {severity: critical}
        annotations:
          summary: "A backup of {{ $labels.cluster_namespace }}/{{ $labels.redis_cluster }} was due over two hours ago. Its status has the last failure."
      - alert: RedisSlotsFailing
        expr: max by (namespace, redis_cluster) (redis_cluster_slots_fail) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} slots of {{ $labels.namespace }}/{{ $labels.redis_cluster }} have no live primary."
      - alert: RedisReplicationDown
        expr: redis_master_link_up{redis_cluster!=""} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} is cut off from its primary."
      - alert: RedisMemoryNearLimit
        expr: redis_memory_used_bytes{redis_cluster!=""} / (redis_memory_max_bytes > 0) > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} uses over 90% of its maxmemory."
      - alert: RedisCannotWriteToDisk
        expr: redis_aof_last_write_status{redis_cluster!=""} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} cannot write its append-only file."
