"""Wires up MIGRATE."""

from functools import partial

from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.replication.migration.command import MigrateCommand
from slotkeeper_node.server.replication.migration.courier import Courier
from slotkeeper_node.server.replication.migration.doubts import Doubts
from slotkeeper_node.server.replication.service import Replication
from slotkeeper_node.tls import Tls


def install_migration(parts: CommonParts, replication: Replication, tls: Tls) -> Doubts:
    courier = Courier(parts.settings, tls)
    doubts = Doubts(replication.notes)
    migrate = MigrateCommand(
        parts.dispatcher,
        parts.outbox,
        parts.pauses,
        replication,
        courier,
        doubts,
        clustered=parts.mode == "cluster",
    )
    parts.commands.register(migrate)
    parts.ticker.every(1, courier.close_idle)
    parts.ticker.every(0, migrate.review_doubts)
    parts.info.add("stats", lambda: {"migrate_cached_sockets": courier.idle_count})
    replication.follower.persistence.on_loaded.append(partial(_distrust_log, replication, doubts))
    return doubts


def _distrust_log(replication: Replication, doubts: Doubts) -> None:
    """Redis moves keys without settling their doubts, so a moved key would pass for a deleted one."""
    if replication.follower.persistence.trail.continued_by_redis:
        doubts.forget()
