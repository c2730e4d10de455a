"""The operator's Prometheus metrics."""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime

from prometheus_client import Counter, Gauge, Histogram, Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from slotkeeper_operator.reconciler import PassReport
from slotkeeper_operator.status import BackupStatus, Status

# Prometheus gives `namespace` to the scraped pod, which is the operator's.
_CLUSTER = ["cluster_namespace", "redis_cluster"]

LEADER = Gauge("slotkeeper_leader", "1 while this operator holds the Lease.")
API_REQUESTS = Counter("slotkeeper_api_requests", "Requests, less watches and the Lease.", ["method"])
_PASS_SECONDS = Histogram("slotkeeper_pass_seconds", "How long a pass took, its step included.")
_FAILURES = Counter("slotkeeper_failed_passes", "Passes that ended in an error.", _CLUSTER)
_STEPS = Counter("slotkeeper_steps", "Steps taken, by kind.", [*_CLUSTER, "step"])
_SLOTS_MOVED = Counter("slotkeeper_slots_moved", "Slots handed from one shard to another.", _CLUSTER)


def count_pass(cluster: tuple[str, str], report: PassReport) -> None:
    _PASS_SECONDS.observe(report.seconds)
    _FAILURES.labels(*cluster).inc(report.failed)
    _SLOTS_MOVED.labels(*cluster).inc(report.slots_moved)
    if report.step:
        _STEPS.labels(*cluster, report.step).inc()


def forget(cluster: tuple[str, str]) -> None:
    for metric in (_FAILURES, _STEPS, _SLOTS_MOVED):
        metric.remove_by_labels(dict(zip(_CLUSTER, cluster, strict=True)))


class StatusCollector(Collector):
    """Gauges read from each cluster's latest status, so that they vanish with the cluster."""

    def __init__(self, statuses: Callable[[], Mapping[tuple[str, str], Status]]) -> None:
        self._statuses = statuses

    def collect(self) -> Iterator[Metric]:
        def gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"slotkeeper_{name}", meaning, labels=[*_CLUSTER, *labels])

        conditions = gauge("condition", "1 while the condition holds.", "condition")
        slots = gauge("shard_slots", "Slots that the shard owns.", "shard")
        synced = gauge("member_synced", "1 for a serving primary or a synced replica.", "member", "role")
        lag = gauge("member_lag_bytes", "How far a replica is behind its primary.", "member")
        success = gauge("backup_last_success_timestamp_seconds", "The moment that the last backup shows.")
        failure = gauge("backup_last_failure_timestamp_seconds", "When a backup last failed.")
        due = gauge("backup_due_timestamp_seconds", "The first scheduled time that no backup has met yet.")
        for cluster, status in self._statuses().items():
            backup = status.backup or BackupStatus()
            times = (
                backup.last_success and backup.last_success.time,
                backup.last_failure and backup.last_failure.time,
                backup.due,
            )
            for metric, time in zip((success, failure, due), times, strict=True):
                if isinstance(time, str):
                    metric.add_metric(cluster, datetime.fromisoformat(time).timestamp())
            for condition in status.conditions:
                conditions.add_metric([*cluster, condition.type], condition.holds)
            for shard in status.shards:
                slots.add_metric([*cluster, str(shard.shard)], shard.slot_count)
            for member in status.members:
                synced.add_metric([*cluster, member.name, member.role], member.synced)
                if member.lag is not None:
                    lag.add_metric([*cluster, member.name], member.lag)
        yield from (conditions, slots, synced, lag, success, failure, due)
