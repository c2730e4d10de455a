"""Wires up MIGRATE."""

from slotkeeper_node.commands.replication.migrate import MigrateCommand
from slotkeeper_node.commands.replication.waits import ReplicaWaits
from slotkeeper_node.host import HOST
from slotkeeper_node.replication.migration.doubts import Doubts
from slotkeeper_node.replication.migration.flights import Flights
from slotkeeper_node.replication.migration.listing import Listing
from slotkeeper_node.replication.migration.moves import Moves
from slotkeeper_node.replication.role import Role
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.persistence.service import Persistence
from slotkeeper_node.server.replication.courier import Courier
from slotkeeper_node.tls import Tls


def install_migration(
    parts: CommonParts, tls: Tls, persistence: Persistence, role: Role, waits: ReplicaWaits
) -> Doubts:
    dispatcher = parts.dispatcher
    courier = Courier(parts.settings, tls)
    doubts = Doubts(role.notes, HOST.entropy)
    if parts.mode == "cluster":
        Listing(dispatcher, doubts)
    flights = Flights(dispatcher, parts.scheduler)
    moves = Moves(dispatcher, role, doubts, clustered=parts.mode == "cluster")
    parts.commands.register(
        MigrateCommand(dispatcher, parts.outbox, parts.pauses, role, waits, flights, moves, courier)
    )
    parts.ticker.every(1, courier.close_idle)
    parts.ticker.every(0, moves.review_doubts)
    parts.info.add("stats", lambda: {"migrate_cached_sockets": courier.idle_count})
    persistence.on_loaded.append(lambda: doubts.data_loaded(persistence.trail))
    return doubts
