"""Wires up snapshots and the append-only file."""

from slotkeeper_node.commands.dump import DumpCommands
from slotkeeper_node.config.options import persistence as options
from slotkeeper_node.config.options.general import DIR
from slotkeeper_node.replication.stream import Stream
from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.persistence.admission import Admission
from slotkeeper_node.server.persistence.append_only import AppendOnlyFile
from slotkeeper_node.server.persistence.chores import Chores
from slotkeeper_node.server.persistence.commands import DebugSubcommands, SaveCommands
from slotkeeper_node.server.persistence.info import add_info
from slotkeeper_node.server.persistence.loading import Loader
from slotkeeper_node.server.persistence.saving import Saver
from slotkeeper_node.server.persistence.service import Persistence
from slotkeeper_node.server.persistence.set_aside import SetAside
from slotkeeper_node.server.persistence.snapshots import Snapshots
from slotkeeper_node.server.scripting import Scripting

__all__ = ["Persistence", "install_persistence"]


def install_persistence(parts: CommonParts, scripting: Scripting, stream: Stream) -> Persistence:
    settings, chores = parts.settings, Chores()
    snapshots = Snapshots(
        settings, parts.store, parts.dispatcher, scripting.functions, stream.snapshot_fields
    )
    loader = Loader(settings, parts.store, parts.dispatcher, scripting.functions)
    saver = Saver(settings, parts.journal, snapshots, chores)
    aof = AppendOnlyFile(settings, parts.journal, parts.outbox, snapshots, chores, stream.annotations)
    admission = Admission(parts.dispatcher, parts.pauses, saver, aof)
    dumps = DumpCommands(settings, parts.dispatcher)
    aside = SetAside(settings, parts.store, parts.journal, snapshots, saver, aof, chores)
    persistence = Persistence(settings, snapshots, loader, saver, aof, admission, chores, dumps, aside)

    parts.commands.register(SaveCommands(saver, aof))
    DebugSubcommands(parts.store, saver, aof, loader).add_to(parts.debug)
    add_info(parts.info, admission, loader, snapshots, saver, aof, dumps)
    parts.info.add("persistence", aside.fields)

    settings.watch(options.SAVE, admission.check_disk)
    settings.watch(options.STOP_WRITES_ON_BGSAVE_ERROR, admission.check_disk)
    settings.watch(DIR, persistence.reconfigure)
    settings.watch(options.APPENDFSYNC, persistence.reconfigure)
    for flag in (options.APPENDONLY, options.AOF_TIMESTAMP_ENABLED, options.AOF_DISABLE_AUTO_GC):
        settings.watch(flag, persistence.reconfigure)

    parts.on_flushall.append(saver.forget_keys)
    parts.ticker.every(0, persistence.tick)
    parts.ticker.every(1, aside.review)
    parts.lifecycle.on_start.append(persistence.load)
    parts.lifecycle.on_shutdown.append(persistence.prepare_shutdown)
    parts.lifecycle.on_shutdown_abandoned.append(admission.release_writes)
    parts.lifecycle.on_exit.callback(snapshots.cancel_all)
    return persistence
