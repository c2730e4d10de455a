"""Wires up MIGRATE."""

from slotkeeper_node.server.core import Core
from slotkeeper_node.server.replication.migration.command import MigrateCommand
from slotkeeper_node.server.replication.migration.courier import Courier
from slotkeeper_node.server.replication.migration.doubts import Doubts
from slotkeeper_node.server.replication.service import Replication
from slotkeeper_node.tls import Tls


def install_migration(core: Core, replication: Replication, tls: Tls) -> None:
    courier = Courier(core.settings, tls)
    doubts = Doubts(replication.notes, core.store.databases[0])
    migrate = MigrateCommand(
        core.dispatcher,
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
