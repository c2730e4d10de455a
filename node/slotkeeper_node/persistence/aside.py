"""The folder that keeps one generation of replaced data. All of this waits for the disk."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.aof.folder import AofFolder
from slotkeeper_node.persistence.files import replace_file

_NAME = "set-aside"
_LONGEST_RECORD = 4096


@dataclass(frozen=True)
class Record:
    """The last time that a node replaced data which held writes of its own."""

    time: int = 0
    status: str = "none"
    keys: int = 0
    bytes: int = 0


class AsideFolder:
    def __init__(self, parent: Path) -> None:
        self.path = parent / _NAME
        self.staging = parent / f"{_NAME}.partial"
        self._record_path = parent / f"{_NAME}.json"

    def free_bytes(self) -> int:
        return HOST.disk.free_bytes(self.path.parent)

    def size(self) -> int:
        return HOST.disk.tree_size(self.path)

    def exists(self) -> bool:
        return HOST.disk.exists(self.path)

    def begin(self) -> None:
        self.abandon()
        HOST.disk.mkdir(self.staging)

    def link(self, log: AofFolder) -> None:
        """Gives the log's files a second name, which takes neither time nor room."""
        target = self.staging / log.path.name
        HOST.disk.mkdir(target)
        for part in log.manifest.parts:
            HOST.disk.link(log.path / part.name, target / part.name)
        replace_file(target / log.manifest_path.name, replace(log.manifest, history=()).render())

    def commit(self) -> None:
        HOST.disk.sync_path(self.staging)
        self.remove()
        HOST.disk.replace(self.staging, self.path)
        HOST.disk.sync_path(self.path.parent)

    def abandon(self) -> None:
        with suppress(FileNotFoundError):
            HOST.disk.remove_tree(self.staging)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            HOST.disk.remove_tree(self.path)

    def read_record(self) -> Record:
        try:
            fields = json.loads(HOST.disk.read_start(self._record_path, _LONGEST_RECORD))
            status = fields["status"] if fields["status"].isidentifier() else "failed"
            return Record(int(fields["time"]), status, int(fields["keys"]), int(fields["bytes"]))
        except (OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            return Record()

    def write_record(self, record: Record) -> None:
        replace_file(self._record_path, json.dumps(asdict(record)).encode() + b"\n")
