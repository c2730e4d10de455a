"""INFO persistence."""

from slotkeeper_node.commands.dump import DumpCommands
from slotkeeper_node.commands.info import Fields, Info
from slotkeeper_node.host import HOST
from slotkeeper_node.server.persistence.admission import Admission
from slotkeeper_node.server.persistence.append_only import AppendOnlyFile
from slotkeeper_node.server.persistence.loading import Loader, Progress
from slotkeeper_node.server.persistence.saving import Saver
from slotkeeper_node.server.persistence.snapshots import Snapshots


def add_info(
    info: Info,
    admission: Admission,
    loader: Loader,
    snapshots: Snapshots,
    saver: Saver,
    aof: AppendOnlyFile,
    dumps: DumpCommands,
) -> None:
    def reset() -> None:
        saver.job.count = aof.job.count = snapshots.fork_count = dumps.payloads_checked = 0

    info.on_reset.append(reset)
    info.add("persistence", lambda: {"loading": admission.loading, "async_loading": loader.arriving > 0})
    info.add("persistence", lambda: _progress_fields(snapshots))
    info.add("persistence", lambda: _snapshot_fields(saver, loader))
    info.add("persistence", lambda: _aof_fields(aof))
    info.add("memory", lambda: {"mem_aof_buffer": _unwritten(aof)})
    info.add("persistence", lambda: _loading_fields(loader.progress) if admission.loading else {})
    info.add(
        "stats",
        lambda: {
            "latest_fork_usec": int(snapshots.latest_fork_seconds * 1e6),
            "total_forks": snapshots.fork_count,
            "dump_payload_sanitizations": dumps.payloads_checked,
        },
    )


def _status(failure: str | None) -> str:
    return "ok" if failure is None else "err"


def _unwritten(aof: AppendOnlyFile) -> int:
    return aof.recorder.log.pending_bytes if aof.recorder else 0


def _progress_fields(snapshots: Snapshots) -> Fields:
    written = sum(snapshot.keys_written for snapshot in snapshots.running)
    total = sum(snapshot.key_count for snapshot in snapshots.running)
    return {
        "current_fork_perc": 100 * written / (total or 1),
        "current_save_keys_processed": written,
        "current_save_keys_total": total,
    }


def _snapshot_fields(saver: Saver, loader: Loader) -> Fields:
    return {
        "rdb_changes_since_last_save": saver.unsaved_changes,
        "rdb_bgsave_in_progress": saver.job.running,
        "rdb_last_save_time": int(saver.last_saved),
        "rdb_last_bgsave_status": _status(saver.job.failure),
        "rdb_last_bgsave_time_sec": saver.job.last_seconds,
        "rdb_current_bgsave_time_sec": saver.job.current_seconds,
        "rdb_saves": saver.job.count,
        "rdb_last_cow_size": saver.job.copied_bytes,
        "rdb_last_load_keys_expired": 0,  # they are loaded, and then expire like any other
        "rdb_last_load_keys_loaded": loader.keys_loaded,
    }


def _aof_fields(aof: AppendOnlyFile) -> Fields:
    fields = {
        "aof_enabled": aof.wanted,
        "aof_rewrite_in_progress": aof.job.running,
        "aof_rewrite_scheduled": aof.scheduled,
        "aof_last_rewrite_time_sec": aof.job.last_seconds,
        "aof_current_rewrite_time_sec": aof.job.current_seconds,
        "aof_last_bgrewrite_status": _status(aof.job.failure),
        "aof_rewrites": aof.job.count,
        "aof_rewrites_consecutive_failures": aof.job.failures_in_a_row,
        "aof_last_write_status": _status(aof.failure),
        "aof_last_cow_size": aof.job.copied_bytes,
    }
    if aof.wanted:
        fields |= {
            "aof_current_size": aof.size,
            "aof_base_size": aof.base_size,
            "aof_pending_rewrite": aof.scheduled,
            "aof_buffer_length": _unwritten(aof),
            "aof_pending_bio_fsync": bool(aof.recorder and aof.recorder.log.syncing),
            "aof_delayed_fsync": aof.recorder.log.slow_syncs if aof.recorder else 0,
        }
    return fields


def _loading_fields(progress: Progress) -> Fields:
    share = progress.loaded_bytes / max(progress.total_bytes, 1)
    return {
        "loading_start_time": int(progress.started),
        "loading_total_bytes": progress.total_bytes,
        "loading_loaded_bytes": progress.loaded_bytes,
        "loading_loaded_perc": 100 * share,
        "loading_eta_seconds": int((HOST.clock.time() - progress.started) * (1 - share) / share)
        if share
        else 1,
    }
