"""INFO as Prometheus text, under redis_exporter's names so that existing dashboards and alerts fit."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple


class Metric(NamedTuple):
    name: str
    help: str

    @property
    def type(self) -> str:
        return "counter" if self.name.endswith("_total") else "gauge"


class Sample(NamedTuple):
    metric: Metric
    value: float
    labels: Mapping[str, str] = {}


# One metric for each of these INFO fields, when the node reports it.
FIELDS = {
    field: Metric(f"redis_{name or field}", text)
    for field, name, text in (
        ("uptime_in_seconds", "", "Seconds since the node started."),
        ("connected_clients", "", "Client connections, replicas excluded."),
        ("maxclients", "max_clients", "The limit on connections."),
        ("blocked_clients", "", "Clients waiting in a blocking command."),
        ("tracking_clients", "", "Clients that use client-side caching."),
        ("total_connections_received", "connections_received_total", "Connections accepted."),
        ("rejected_connections", "rejected_connections_total", "Connections refused."),
        ("total_commands_processed", "commands_processed_total", "Commands run."),
        ("total_net_input_bytes", "net_input_bytes_total", "Bytes read from clients."),
        ("total_net_output_bytes", "net_output_bytes_total", "Bytes written to clients."),
        ("used_cpu_sys", "cpu_sys_seconds_total", "Processor time in the kernel."),
        ("used_cpu_user", "cpu_user_seconds_total", "Processor time in the node."),
        ("used_memory", "memory_used_bytes", "Memory counted against maxmemory."),
        ("used_memory_rss", "memory_used_rss_bytes", "Resident memory."),
        ("used_memory_peak", "memory_used_peak_bytes", "The most memory used so far."),
        ("maxmemory", "memory_max_bytes", "The memory limit, or 0."),
        ("keyspace_hits", "keyspace_hits_total", "Reads that found their key."),
        ("keyspace_misses", "keyspace_misses_total", "Reads that did not."),
        ("expired_keys", "expired_keys_total", "Keys removed by expiry."),
        ("evicted_keys", "evicted_keys_total", "Keys removed to stay under maxmemory."),
        ("pubsub_channels", "", "Channels with a subscriber."),
        ("pubsub_patterns", "", "Patterns with a subscriber."),
        ("loading", "loading_dump_file", "1 while the data set loads."),
        ("rdb_changes_since_last_save", "", "Changes that no snapshot holds."),
        ("rdb_bgsave_in_progress", "", "1 while a snapshot is written."),
        ("rdb_last_save_time", "rdb_last_save_timestamp_seconds", "When the last snapshot was written."),
        ("rdb_last_bgsave_status", "", "1 if the last snapshot succeeded."),
        ("aof_enabled", "", "1 if the append-only file is on."),
        ("aof_rewrite_in_progress", "", "1 while it is rewritten."),
        ("aof_last_bgrewrite_status", "", "1 if its last rewrite succeeded."),
        ("aof_last_write_status", "", "1 if the last write to it succeeded."),
        ("aof_current_size", "aof_current_size_bytes", "Its size."),
        ("connected_slaves", "", "Replicas attached to this node."),
        ("master_repl_offset", "", "The node's position in the replication stream."),
        ("master_link_status", "master_link_up", "On a replica: 1 while it follows its primary."),
        ("master_last_io_seconds_ago", "", "On a replica: seconds since its primary was heard."),
        ("master_sync_in_progress", "", "On a replica: 1 during a full sync."),
        ("sync_full", "replica_resyncs_full", "Full syncs served."),
        ("sync_partial_ok", "replica_partial_resync_accepted", "Partial syncs served."),
        ("sync_partial_err", "replica_partial_resync_denied", "Partial syncs refused."),
        ("durability_in_sync_replicas", "", "With `durability sync`: replicas that must confirm a write."),
        ("durability_in_sync", "", "With `durability sync`, on a replica: 1 while it is one of them."),
        ("durability_held_clients", "", "With `durability sync`: clients that wait for confirmation."),
        ("cluster_enabled", "", "1 in cluster mode."),
        ("cluster_state", "", "1 while the cluster serves requests, as this node sees it."),
        ("cluster_slots_assigned", "", "Slots that have an owner."),
        ("cluster_slots_ok", "", "Slots whose owner answers."),
        ("cluster_slots_pfail", "", "Slots whose owner this node suspects."),
        ("cluster_slots_fail", "", "Slots whose owner has failed."),
        ("cluster_known_nodes", "", "Nodes that this one knows, itself included."),
        ("cluster_size", "", "Primaries that own slots."),
        ("cluster_current_epoch", "", "The cluster's epoch, which rises with each failover."),
        ("sentinel_masters", "", "On a sentinel: the primaries that it watches."),
        ("slowlog_length", "", "Entries in SLOWLOG."),
    )
}

# Fields like `db0:keys=1,expires=0`: the label that their name fills, and the metric and unit of each part.
FAMILIES = {
    r"(db\d+)": (
        "db",
        {
            "keys": (Metric("redis_db_keys", "Keys in a database."), 1),
            "expires": (Metric("redis_db_keys_expiring", "Keys that have an expiry."), 1),
        },
    ),
    r"cmdstat_(.+)": (
        "cmd",
        {
            "calls": (Metric("redis_commands_total", "Calls of a command."), 1),
            "usec": (Metric("redis_commands_duration_seconds_total", "Time spent in it."), 10**6),
            "rejected_calls": (Metric("redis_commands_rejected_calls_total", "Calls refused unrun."), 1),
            "failed_calls": (Metric("redis_commands_failed_calls_total", "Calls that failed."), 1),
        },
    ),
    r"errorstat_(.+)": ("err", {"count": (Metric("redis_errors_total", "Error replies, by code."), 1)}),
}

UP = Metric("redis_up", "Always 1.")
INSTANCE = Metric("redis_instance_info", "Always 1: the labels give the role, mode and versions.")
REPLICA_OFFSET = Metric("redis_connected_slave_offset_bytes", "What an attached replica has confirmed.")
REPLICA_LAG = Metric("redis_connected_slave_lag_seconds", "Seconds since it last did.")

_INSTANCE_LABELS = ("role", "redis_mode", "redis_version", "slotkeeper_version", "maxmemory_policy")
_STATES = {"ok": 1, "up": 1, "err": 0, "down": 0, "fail": 0}


def parse_info(text: str) -> dict[str, str]:
    pairs = (line.partition(":") for line in text.split("\r\n") if not line.startswith("#"))
    return {field: value for field, colon, value in pairs if colon}


def render(info: Mapping[str, str]) -> str:
    lines: dict[Metric, list[str]] = {}
    for metric, value, labels in _samples(info):
        pairs = ",".join(f'{label}="{_escape(text)}"' for label, text in labels.items())
        series = f"{metric.name}{{{pairs}}}" if pairs else metric.name
        lines.setdefault(metric, []).append(f"{series} {value!r}".removesuffix(".0") + "\n")
    return "".join(
        f"# HELP {metric.name} {metric.help}\n# TYPE {metric.name} {metric.type}\n{''.join(samples)}"
        for metric, samples in lines.items()
    )


def _samples(info: Mapping[str, str]) -> Iterator[Sample]:
    yield Sample(UP, 1)
    yield Sample(INSTANCE, 1, {label: info[label] for label in _INSTANCE_LABELS if label in info})
    for field, value in info.items():
        if field in FIELDS:
            yield Sample(FIELDS[field], float(_STATES.get(value, value)))
        elif "=" in value:
            yield from _family_samples(field, dict(re.findall(r"([^,=]+)=([^,]*)", value)))


def _family_samples(field: str, parts: Mapping[str, str]) -> Iterator[Sample]:
    if re.fullmatch(r"slave\d+", field):
        labels = {f"slave_{part}": parts[part] for part in ("ip", "port", "state")}
        yield Sample(REPLICA_OFFSET, float(parts["offset"]), labels)
        yield Sample(REPLICA_LAG, float(parts["lag"]), labels)
    for pattern, (label, metrics) in FAMILIES.items():
        if match := re.fullmatch(pattern, field):
            for part, (metric, per_unit) in metrics.items():
                if part in parts:
                    yield Sample(metric, float(parts[part]) / per_unit, {label: match[1]})


def _escape(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
