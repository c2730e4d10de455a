"""The files of a local cluster."""

import contextlib
import json
import os
import shutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from slotkeeper_operator.runtime.local.processes import PidFile
from slotkeeper_operator.spec import Manifest, ManifestError, parse_manifest
from slotkeeper_operator.spec.credentials import PASSWORD, PASSWORD_KEYS, new_key, passwords_in
from slotkeeper_operator.status import Status

#: The values of each Secret, by its name and their keys.
Secrets = Mapping[str, Mapping[str, str]]

_LOG_TAIL_BYTES = 4096
_SUBFOLDERS = ("members", "secrets", "tls", "jobs")
_GITIGNORE = "# Made by Slotkeeper: this folder holds data and secrets.\n*\n"


def write_file(path: Path, text: str, *, durably: bool = True) -> None:
    """Atomically, for the owner's eyes only, and not at all if it would change nothing."""
    if read_file(path) != text:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        draft.touch(mode=0o600)
        with draft.open("w") as file:
            file.write(text)
            file.flush()
            if durably:
                os.fsync(file.fileno())
        draft.replace(path)


def read_file(path: Path) -> str | None:
    try:
        return path.read_text()
    except FileNotFoundError:
        return None


@lru_cache(maxsize=1)
def _parse_status(text: str) -> Status | None:
    """It is polled far more often than it changes. It is not written durably, so it may be damaged."""
    with contextlib.suppress(ValidationError):
        return Status.model_validate_json(text)
    return None


class Mark(StrEnum):
    """Small files in a member's folder. Each has one writer, so they need no lock."""

    RESTARTING = "restarting"
    REMOVING = "removing"
    #: Keeps a dead member from being started again.
    HELD = "held"
    #: Why its last start failed.
    PROBLEM = "problem"
    STEP_DOWN = "step-down"


@dataclass(frozen=True)
class Launch:
    """All that is needed to start a member's process."""

    shard: int | None
    index: int
    port: int
    engine: str
    revision: str
    config: str
    #: For a start with no nodes.conf.
    blank_config: str


@dataclass(frozen=True)
class MemberFolder:
    path: Path

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def process(self) -> PidFile:
        return PidFile(self.path / "pid")

    @property
    def data(self) -> Path:
        return self.path / "data"

    @property
    def log(self) -> Path:
        return self.path / "log"

    @property
    def last_primary(self) -> Path:
        """Exists for the member that was last the primary. Unlike the status, it is written durably."""
        return self.path / "last-primary"

    def launch(self, which: str = "current") -> Launch | None:
        """`current` is what it runs with, and `next` what a restart will give it."""
        text = read_file(self.path / f"{which}.json")
        return Launch(**json.loads(text)) if text else None

    def set_launch(self, launch: Launch, which: str = "current") -> None:
        write_file(self.path / f"{which}.json", json.dumps(asdict(launch)))

    def marks(self) -> set[Mark]:
        with contextlib.suppress(FileNotFoundError), os.scandir(self.path) as entries:
            names = {entry.name for entry in entries}
            return {mark for mark in Mark if mark in names}
        return set()

    def note(self, mark: Mark) -> str | None:
        return read_file(self.path / mark)

    def set_note(self, mark: Mark, text: str | None) -> None:
        if text is None:
            (self.path / mark).unlink(missing_ok=True)
        else:
            write_file(self.path / mark, text, durably=False)

    def last_words(self, lines: int = 2) -> str:
        with contextlib.suppress(FileNotFoundError), self.log.open("rb") as log:
            log.seek(max(log.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES, 0))
            return " ".join(log.read().decode(errors="replace").strip().splitlines()[-lines:])
        return ""


@dataclass(frozen=True)
class JobFolder:
    """Of the last backup, or of the restore. Its three records are each an outcome."""

    path: Path

    @property
    def process(self) -> PidFile:
        return PidFile(self.path / "pid")

    @property
    def log(self) -> Path:
        return self.path / "log"

    @property
    def started(self) -> Path:
        return self.path / "started.json"

    @property
    def success(self) -> Path:
        return self.path / "success.json"

    @property
    def failure(self) -> Path:
        return self.path / "failure.json"


@dataclass(frozen=True)
class Folder:
    path: Path

    @property
    def backup(self) -> JobFolder:
        return JobFolder(self.path / "jobs/backup")

    @property
    def restore(self) -> JobFolder:
        return JobFolder(self.path / "jobs/restore")

    @property
    def restore_stage(self) -> Path:
        """Exists from the cluster's creation until its restore is over."""
        return self.restore.path / "stage"

    def set_restore_stage(self, stage: str | None) -> None:
        """Durably, since a file that came back would close a cluster that is in use."""
        if stage is None:
            self.restore_stage.unlink(missing_ok=True)
        else:
            write_file(self.restore_stage, stage)
        descriptor = os.open(self.restore.path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    @property
    def reconciler(self) -> PidFile:
        return PidFile(self.path / "reconciler.pid")

    @property
    def log(self) -> Path:
        return self.path / "reconciler.log"

    @property
    def tls(self) -> Path:
        return self.path / "tls"

    @property
    def certificates(self) -> Path:
        return self.tls / "in-service.json"

    @property
    def keys(self) -> Path:
        return self.path / "internal-keys"

    @property
    def _record(self) -> Path:
        return self.path / "cluster.json"

    def exists(self) -> bool:
        return self._record.exists()

    def prepare(self) -> None:
        if not self.path.exists():
            write_file(self.path / ".gitignore", _GITIGNORE, durably=False)
        if not self.keys.exists():
            write_file(self.keys, new_key() + "\n")

    def manifest(self) -> Manifest:
        return parse_manifest(self._read_record()["manifest"])

    def first_port(self) -> int:
        return int(self._read_record()["port"])

    def _read_record(self) -> dict[str, Any]:
        with contextlib.suppress(ValueError):
            match json.loads(self._record.read_text()):
                case {"manifest": dict(), "port": int()} as record:
                    return dict(record)
        raise ManifestError(f"{self._record} is damaged. Restore it, or start afresh after `down --purge`")

    def last_saved(self) -> int:
        return self._record.stat().st_mtime_ns

    def save(self, manifest: Manifest, first_port: int) -> None:
        write_file(self._record, json.dumps({"manifest": manifest.document(), "port": first_port}, indent=2))

    def status(self) -> Status | None:
        return _parse_status(read_file(self.path / "observed.json") or "")

    def save_status(self, status: Status) -> None:
        write_file(self.path / "observed.json", status.model_dump_json(exclude_none=True), durably=False)

    def secret_folder(self, name: str) -> Path:
        return self.path / "secrets" / name

    def secret(self, name: str, key: str) -> str | None:
        return read_file(self.secret_folder(name) / key)

    def passwords(self, name: str) -> tuple[str, ...]:
        return passwords_in({key: (self.secret(name, key) or "").removesuffix("\n") for key in PASSWORD_KEYS})

    def save_secret(self, name: str, values: Mapping[str, str]) -> None:
        """Keys that are not given stay, except the passwords beside a `password` that is."""
        # Against the order of reading, so that a password on its way to the next key is never missed.
        for key in dict.fromkeys([*reversed(PASSWORD_KEYS), *values]):
            if key in values:
                write_file(self.secret_folder(name) / key, values[key])
            elif PASSWORD in values:
                (self.secret_folder(name) / key).unlink(missing_ok=True)

    def member(self, name: str) -> MemberFolder:
        return MemberFolder(self.path / "members" / name)

    def member_folders(self) -> list[MemberFolder]:
        return [MemberFolder(path) for path in self.path.glob("members/[!.]*")]

    def members(self) -> list[tuple[MemberFolder, Launch]]:
        found = [(folder, launch) for folder in self.member_folders() if (launch := folder.launch())]
        return sorted(found, key=lambda pair: (pair[1].shard is None, pair[1].shard, pair[1].index))

    def discard(self, member: MemberFolder) -> None:
        """The rename makes it vanish whole, however far the deletion gets."""
        trash = member.path.with_name(f".{member.name}")
        shutil.rmtree(trash, ignore_errors=True)
        member.path.rename(trash)
        shutil.rmtree(trash, ignore_errors=True)

    def purge(self) -> None:
        """Deletes what a cluster puts here, and the folder only if that leaves it empty."""
        for name in _SUBFOLDERS:
            shutil.rmtree(self.path / name, ignore_errors=True)
        for path in (self.reconciler.path, self.log, self.keys, self.path / "observed.json"):
            path.unlink(missing_ok=True)
        self._record.unlink(missing_ok=True)
        if read_file(self.path / ".gitignore") == _GITIGNORE:
            (self.path / ".gitignore").unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.path.rmdir()

    def foreign_entries(self) -> list[str]:
        """Names that a new cluster would take over, and `purge` would delete."""
        return [name for name in _SUBFOLDERS if (self.path / name).exists()]
