"""Wires up MIGRATE."""

from functools import partial

from slotkeeper_node.server.core import Core
from slotkeeper_node.server.replication.migration.command import MigrateCommand
from slotkeeper_node.server.replication.migration.courier import Courier
from slotkeeper_node.server.replication.migration.doubts import Doubts
from slotkeeper_node.server.replication.service import Replication
from slotkeeper_node.tls import Tls


def install_migration(core: Core, replication: Replication, tls: Tls) -> Doubts:
    courier = Courier(core.settings, tls)
    doubts = Doubts(replication.notes)
    migrate = MigrateCommand(
        core.dispatcher,
        core.outbox,
        core.pauses,
        replication,
        courier,
        doubts,
        clustered=core.mode == "cluster",
    )
    core.commands.register(migrate)
    core.ticker.every(1, courier.close_idle)
    core.ticker.every(0, migrate.review_doubts)
    core.info.add("stats", lambda: {"migrate_cached_sockets": courier.idle_count})
    replication.follower.persistence.on_loaded.append(partial(_distrust_log, replication, doubts))
    return doubts


def _distrust_log(replication: Replication, doubts: Doubts) -> None:
    """Redis moves keys without settling their doubts, so a moved key would pass for a deleted one."""
    if replication.follower.persistence.trail.continued_by_redis:
        doubts.forget()
