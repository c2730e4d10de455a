"""Wires up replication."""

from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.options.replication import REPL_BACKLOG_SIZE, REPLICAOF
from slotkeeper_node.replication.notes import AUX_FIELD
from slotkeeper_node.server.core import Core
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
from slotkeeper_node.server.services import Services

__all__ = ["Replication", "install_replication"]


def install_replication(core: Core, services: Services, persistence: Persistence) -> Replication:
    stream = Stream(core.journal, core.settings[REPL_BACKLOG_SIZE])
    replicas = Replicas(core.settings, stream, core.pauses)
    follower = Follower(
        core.settings,
        core.store,
        core.dispatcher,
        core.clients,
        core.pauses,
        core.lifecycle,
        persistence,
        services.tls,
        stream,
        replicas,
    )
    Pacer(core.journal, core.outbox, stream, replicas)
    held = HeldReplies(core.journal, core.outbox, core.pauses, stream, replicas)
    replication = Replication(follower, Durability(follower, held))

    _register_commands(core, persistence, replication)

    persistence.aux_sources.append(stream.snapshot_fields)
    persistence.aof_mark = stream.annotations
    persistence.on_snapshot_read.append(lambda fields: stream.notes.load(fields.get(AUX_FIELD)))
    persistence.on_files_read.append(replication.take_up)
    persistence.on_loaded.append(replication.restore)

    core.ticker.every(0, replication.tick)
    core.ticker.every(0, Guards(core.settings, core.dispatcher, replication).update)
    core.ticker.every(1, replicas.sweep)
    core.lifecycle.on_shutdown.append(replication.let_replicas_catch_up)
    core.lifecycle.on_shutdown_abandoned.append(replication.resume_writes)

    if primary := core.settings[REPLICAOF]:
        if core.mode == "cluster":
            raise ConfigError("replicaof directive not allowed in cluster mode")
        replication.follow(*primary)
    return replication


def _register_commands(core: Core, persistence: Persistence, replication: Replication) -> None:
    settings = core.settings
    feeder = Feeder(
        settings, core.dispatcher, core.lifecycle, persistence, replication.stream, replication.replicas
    )
    failover = Failover(settings, core.pauses, core.lifecycle, replication)
    commands = ReplicationCommands(settings, replication, feeder, failover)
    core.commands.register(commands, failover, Report(settings, core.info, replication, feeder, failover))
    core.debug.add("change-repl-id", commands.change_id)
    core.debug.add("replicate", commands.replicate)
