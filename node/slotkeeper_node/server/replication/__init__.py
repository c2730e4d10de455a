"""Wires up replication."""

from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.options.replication import REPL_BACKLOG_SIZE, REPLICAOF
from slotkeeper_node.replication.notes import AUX_FIELD
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.persistence.service import Persistence
from slotkeeper_node.server.replication.commands import ReplicationCommands
from slotkeeper_node.server.replication.durability import Durability
from slotkeeper_node.server.replication.failover import Failover
from slotkeeper_node.server.replication.feeder import Feeder
from slotkeeper_node.server.replication.follower import Follower
from slotkeeper_node.server.replication.guards import Guards
from slotkeeper_node.server.replication.held import HeldReplies
from slotkeeper_node.server.replication.pacing import Pacer
from slotkeeper_node.server.replication.replicas import Replicas
from slotkeeper_node.server.replication.report import Report
from slotkeeper_node.server.replication.service import Replication
from slotkeeper_node.server.replication.stream import Stream
from slotkeeper_node.tls import Tls

__all__ = ["Replication", "install_replication"]


def install_replication(parts: CommonParts, tls: Tls, persistence: Persistence) -> Replication:
    stream = Stream(parts.journal, parts.settings[REPL_BACKLOG_SIZE])
    replicas = Replicas(parts.settings, stream, parts.pauses)
    follower = Follower(
        parts.settings,
        parts.store,
        parts.dispatcher,
        parts.clients,
        parts.pauses,
        parts.lifecycle,
        persistence,
        tls,
        stream,
        replicas,
    )
    Pacer(parts.journal, parts.outbox, stream, replicas)
    held = HeldReplies(parts.journal, parts.outbox, parts.pauses, stream, replicas)
    replication = Replication(follower, Durability(follower, held))

    _register_commands(parts, persistence, replication)

    persistence.aux_sources.append(stream.snapshot_fields)
    persistence.aof_mark = stream.annotations
    persistence.on_snapshot_read.append(lambda fields: stream.notes.load(fields.get(AUX_FIELD)))
    persistence.on_files_read.append(replication.take_up)
    persistence.on_loaded.append(replication.restore)

    parts.ticker.every(0, replication.tick)
    parts.ticker.every(0, Guards(parts.settings, parts.dispatcher, replication).update)
    parts.ticker.every(1, replicas.sweep)
    parts.lifecycle.on_shutdown.append(replication.let_replicas_catch_up)
    parts.lifecycle.on_shutdown_abandoned.append(replication.resume_writes)

    if primary := parts.settings[REPLICAOF]:
        if parts.mode == "cluster":
            raise ConfigError("replicaof directive not allowed in cluster mode")
        replication.follow(*primary)
    return replication


def _register_commands(parts: CommonParts, persistence: Persistence, replication: Replication) -> None:
    settings = parts.settings
    feeder = Feeder(
        settings, parts.dispatcher, parts.lifecycle, persistence, replication.stream, replication.replicas
    )
    failover = Failover(settings, parts.pauses, parts.lifecycle, replication)
    commands = ReplicationCommands(settings, replication, feeder, failover)
    parts.commands.register(commands, failover, Report(settings, parts.info, replication, feeder, failover))
    parts.debug.add("change-repl-id", commands.change_id)
    parts.debug.add("replicate", commands.replicate)
