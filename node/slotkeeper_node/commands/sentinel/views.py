"""An instance as SENTINEL MASTER, REPLICAS and SENTINELS show it."""

from slotkeeper_node.protocol.errors import as_bytes
from slotkeeper_node.sentinel.group import Group
from slotkeeper_node.sentinel.instances import DataNode, Instance, Peer
from slotkeeper_node.sentinel.monitor import Monitor

_Fields = dict[str, object]


def describe(monitor: Monitor, instance: Instance) -> dict[bytes, bytes]:
    now = monitor.group.context.clock()
    fields = _common(monitor, instance, now)
    if isinstance(instance, DataNode):
        fields |= {
            "info-refresh": 0 if instance.reported_at is None else now - instance.reported_at,
            "role-reported": instance.report.role,
            "role-reported-time": now - instance.role_since,
        }
        fields |= _primary(monitor.group) if instance is monitor.group.primary else _replica(instance)
    elif isinstance(instance, Peer):
        fields |= {
            "last-hello-message": now - instance.greeted_at,
            "voted-leader": instance.vote.leader or "?",
            "voted-leader-epoch": instance.vote.epoch,
        }
    return {name.encode(): as_bytes(str(value)) for name, value in fields.items() if value is not None}


def _common(monitor: Monitor, instance: Instance, now: int) -> _Fields:
    group = monitor.group
    is_primary = instance is group.primary
    host, port = group.context.names.announced(instance.address)
    agreed_down_since = group.agreed_down_since if is_primary else None
    return {
        "name": group.name_of(instance),
        "ip": host,
        "port": port,
        "runid": instance.report.run_id if isinstance(instance, DataNode) else group.name_of(instance),
        "flags": ",".join(_flags(monitor, instance)),
        "link-pending-commands": len(instance.link.awaited),
        "link-refcount": 1,
        "failover-state": monitor.failover.stage if is_primary and monitor.failover else None,
        "last-ping-sent": instance.silence(now),
        "last-ok-ping-reply": now - instance.alive_at,
        "last-ping-reply": now - instance.ponged_at,
        "s-down-time": None if instance.down_since is None else now - instance.down_since,
        "o-down-time": None if agreed_down_since is None else now - agreed_down_since,
        "down-after-milliseconds": group.options.down_after_milliseconds,
    }


def _flags(monitor: Monitor, instance: Instance) -> list[str]:
    group, failover = monitor.group, monitor.failover
    is_primary = instance is group.primary
    flags = {
        "s_down": instance.is_down,
        "o_down": is_primary and group.agreed_down_since is not None,
        group.kind_of(instance): True,
        "disconnected": not instance.is_connected,
        "master_down": isinstance(instance, Peer) and instance.sees_primary_down,
    }
    if failover and isinstance(instance, DataNode):
        flags |= {"failover_in_progress": is_primary, "promoted": instance is failover.chosen}
        flags |= {str(progress): True for node, progress in failover.progress.items() if node is instance}
        flags["force_failover"] = is_primary and failover.forced
    flags["script_kill_sent"] = isinstance(instance, DataNode) and instance.script_kill_sent
    return [name for name, holds in flags.items() if holds]


def _primary(group: Group) -> _Fields:
    options = group.options
    return {
        "config-epoch": group.config_epoch,
        "num-slaves": len(group.replicas),
        "num-other-sentinels": len(group.peers),
        "quorum": options.quorum,
        "failover-timeout": options.failover_timeout,
        "parallel-syncs": options.parallel_syncs,
        "notification-script": options.notification_script or None,
        "client-reconfig-script": options.client_reconfig_script or None,
    }


def _replica(node: DataNode) -> _Fields:
    report = node.report
    host, port = report.follows or ("?", 0)
    return {
        "master-link-down-time": report.link_down_for,
        "master-link-status": "ok" if report.link_up else "err",
        "master-host": host,
        "master-port": port,
        "slave-priority": report.priority,
        "slave-repl-offset": report.offset,
        "replica-announced": int(report.announced),
    }
