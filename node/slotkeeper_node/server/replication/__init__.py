"""Wires up replication."""

from slotkeeper_node.commands.replication.failover import Failover
from slotkeeper_node.commands.replication.report import Report
from slotkeeper_node.commands.replication.sync import ReplicationCommands
from slotkeeper_node.commands.replication.wait_aof import WaitAof
from slotkeeper_node.commands.replication.waits import ReplicaWaits
from slotkeeper_node.config.option import ConfigError
from slotkeeper_node.config.options.replication import REPLICAOF, Address
from slotkeeper_node.monitoring.rates import SECONDS_PER_SAMPLE
from slotkeeper_node.replication.acknowledgements import Acknowledgements
from slotkeeper_node.replication.durability import Durability
from slotkeeper_node.replication.feeding import Feeding
from slotkeeper_node.replication.following import Following
from slotkeeper_node.replication.guards import Guards
from slotkeeper_node.replication.held import HeldReplies
from slotkeeper_node.replication.link import Handover, Link, OpenLink
from slotkeeper_node.replication.membership import Membership
from slotkeeper_node.replication.notes import AUX_FIELD
from slotkeeper_node.replication.old_replicas import OldReplicas
from slotkeeper_node.replication.own_deadlines import OwnDeadlines
from slotkeeper_node.replication.pacing import Pacer
from slotkeeper_node.replication.replicas import Replicas
from slotkeeper_node.replication.role import Role
from slotkeeper_node.replication.stream import Stream
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.persistence.service import Persistence
from slotkeeper_node.server.replication.link import SocketLink
from slotkeeper_node.server.replication.snapshot_sender import SnapshotSender
from slotkeeper_node.server.replication.upstream import Dialler, SnapshotIntake, StreamIntake
from slotkeeper_node.tls import Tls


def install_replication(
    parts: CommonParts, tls: Tls, stream: Stream, persistence: Persistence, membership: Membership | None
) -> tuple[Role, Following, ReplicaWaits]:
    settings, dispatcher, journal = parts.settings, parts.dispatcher, parts.journal
    pauses, scheduler = parts.pauses, parts.scheduler
    replicas = Replicas(settings, stream, pauses, scheduler)
    Pacer(journal, parts.outbox, stream, replicas, scheduler)
    held = HeldReplies(journal, parts.outbox, pauses, stream, replicas, scheduler)
    durability = Durability(
        settings, dispatcher, pauses, stream, replicas, held, persistence, membership, scheduler
    )
    following = Following(journal, stream, replicas, durability, len(parts.store.databases))
    open_link = _link_opener(parts, Dialler(settings, tls, membership), stream, persistence, following)
    role = Role(settings, parts.store, dispatcher, pauses, stream, replicas, durability, open_link, scheduler)
    following.on_data_absent.append(role.note_data_absent)
    old_replicas = OldReplicas(settings, parts.store, journal, stream, replicas, scheduler)
    feeding = Feeding(journal, role, membership, old_replicas, scheduler)
    waits = ReplicaWaits(settings, journal, pauses, role)
    _register_commands(parts, persistence, role, feeding, following, waits)

    persistence.on_snapshot_read.append(lambda fields: stream.notes.load(fields.get(AUX_FIELD)))
    persistence.on_files_read.append(lambda: role.take_up(persistence.trail, persistence.source))
    persistence.on_loaded.append(role.restore)
    persistence.on_log_progress.append(
        lambda: role.link.log_progressed() if role.link else replicas.recheck_waits()
    )

    parts.ticker.every(0, role.tick)
    parts.ticker.every(0, Guards(settings, dispatcher, pauses, role).update)
    own_deadlines = OwnDeadlines(settings, parts.store, journal, role)
    parts.ticker.every(0, own_deadlines.sweep)
    parts.info.add("stats", lambda: {"slave_expires_tracked_keys": own_deadlines.key_count})
    parts.ticker.every(1, replicas.sweep)
    parts.lifecycle.on_shutdown.append(waits.let_replicas_catch_up)
    parts.lifecycle.on_shutdown_abandoned.append(waits.resume_writes)

    if primary := settings[REPLICAOF]:
        if parts.mode == "cluster":
            raise ConfigError("replicaof directive not allowed in cluster mode")
        role.follow(*primary)
    return role, following, waits


def _link_opener(
    parts: CommonParts, dialler: Dialler, stream: Stream, persistence: Persistence, following: Following
) -> OpenLink:
    settings, dispatcher = parts.settings, parts.dispatcher
    snapshot_intake = SnapshotIntake(dispatcher, persistence, following)
    stream_intake = StreamIntake(
        settings, parts.store, dispatcher, parts.clients, parts.pauses, stream, persistence.prepare_restore
    )

    def open_link(address: Address, node_id: str, handover: Handover | None) -> Link:
        return SocketLink(
            address,
            node_id,
            handover,
            settings=settings,
            following=following,
            acknowledgements=Acknowledgements(settings, stream.history, persistence, parts.scheduler),
            dialler=dialler,
            snapshots=snapshot_intake,
            stream=stream_intake,
            spawn=parts.lifecycle.spawn,
        )

    return open_link


def _register_commands(
    parts: CommonParts,
    persistence: Persistence,
    role: Role,
    feeding: Feeding,
    following: Following,
    waits: ReplicaWaits,
) -> None:
    settings, spawn = parts.settings, parts.lifecycle.spawn
    sender = SnapshotSender(settings, spawn, persistence, feeding, role.replicas)
    failover = Failover(settings, parts.pauses, role, waits, spawn)
    commands = ReplicationCommands(settings, role, feeding, sender.send, waits, failover)
    report = Report(settings, parts.info, role, feeding, following, failover)
    parts.commands.register(commands, failover, report, WaitAof(role, persistence, waits))
    parts.ticker.every(SECONDS_PER_SAMPLE, report.rates.sample)
    parts.debug.add("change-repl-id", commands.change_id)
    parts.debug.add("replicate", commands.replicate)
