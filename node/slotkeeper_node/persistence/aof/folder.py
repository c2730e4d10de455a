"""The log's folder. Whenever the node dies, the manifest lists a complete set of files."""

import contextlib
import os
import re
from dataclasses import replace
from pathlib import Path

from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.aof.manifest import Manifest, Part
from slotkeeper_node.persistence.errors import DataFileError
from slotkeeper_node.persistence.files import StagedFile, replace_file

_LARGEST_MANIFEST = 2**20
_NUMBERED = re.compile(r"\.([0-9]+)\.(?:base|incr)\.")


class AofFolder:
    """The methods that change the manifest wait for the disk, and must be called one at a time."""

    def __init__(self, path: Path, prefix: str) -> None:
        self.path = path
        self._prefix = prefix
        self.manifest_path = path / f"{prefix}.manifest"
        self.manifest = self._read_manifest()
        # Files whose manifest has been lost may be somebody's only copy, so their names are not reused.
        self._last_stray = 0 if self.manifest.parts else self._highest_number_on_disk()
        self._last_increment = max((part.sequence for part in self._known_parts()), default=self._last_stray)

    def files_to_load(self) -> list[Path]:
        """Without a manifest, that is the single file which Redis kept before 7.0, if there is one."""
        old_style = self.path.parent / self._prefix
        if not self.manifest.parts:
            return [old_style] if HOST.disk.exists(old_style) else []
        paths = [self.path / part.name for part in self.manifest.parts]
        return [old_style] if self._upgrade_was_cut_short() else paths

    def upgrade(self) -> None:
        """Makes a file from before Redis 7.0 the base."""
        if self.files_to_load() == [old_style := self.path.parent / self._prefix]:
            self.create()
            self._publish(Manifest(Part(self._prefix, 1)))
            HOST.disk.replace(old_style, self.path / self._prefix)
            HOST.disk.sync_path(self.path)

    def create(self) -> None:
        with contextlib.suppress(FileExistsError):
            HOST.disk.mkdir(self.path)
            HOST.disk.sync_path(self.path.parent)

    def new_increment(self) -> tuple[Part, int]:
        """An empty file that the manifest does not list yet, and a descriptor that appends to it."""
        self._last_increment += 1
        part = Part(f"{self._prefix}.{self._last_increment}.incr.aof", self._last_increment)
        return part, self.open_for_append(part, os.O_CREAT | os.O_TRUNC)

    def open_for_append(self, part: Part, flags: int = 0) -> int:
        return HOST.disk.open(self.path / part.name, os.O_WRONLY | os.O_APPEND | flags, 0o644)

    def add_increment(self, part: Part) -> None:
        self._publish(replace(self.manifest, increments=(*self.manifest.increments, part)))

    def rebase(self, staged: StagedFile, suffix: str, increment: Part | None) -> None:
        """Makes `staged`, followed by `increment`, the whole log."""
        sequence = 1 + (self.manifest.base.sequence if self.manifest.base else self._last_stray)
        base = Part(f"{self._prefix}.{sequence}.base.{suffix}", sequence)
        staged.commit(self.path / base.name)
        replaced = tuple(part for part in self._known_parts() if part not in (base, increment))
        self._publish(Manifest(base, (increment,) if increment else (), replaced))

    def remove_history(self) -> None:
        if self.manifest.history:
            for part in set(self.manifest.history) - set(self.manifest.parts):
                HOST.disk.discard(self.path / part.name)
            self._publish(replace(self.manifest, history=()))

    def remove_unlisted(self, part: Part) -> None:
        if part not in self._known_parts():
            HOST.disk.discard(self.path / part.name)

    def sync_parts(self) -> None:
        for part in self.manifest.parts:
            HOST.disk.sync_path(self.path / part.name)

    def size_of(self, *parts: Part) -> int:
        return sum(HOST.disk.size(self.path / part.name) for part in parts)

    def _known_parts(self) -> tuple[Part, ...]:
        return self.manifest.history + self.manifest.parts

    def _highest_number_on_disk(self) -> int:
        matches = map(_NUMBERED.search, HOST.disk.names_in(self.path))
        return max((int(match[1]) for match in matches if match), default=0)

    def _upgrade_was_cut_short(self) -> bool:
        return (
            [part.name for part in self.manifest.parts] == [self._prefix]
            and not HOST.disk.exists(self.path / self._prefix)
            and HOST.disk.exists(self.path.parent / self._prefix)
        )

    def _publish(self, manifest: Manifest) -> None:
        try:
            replace_file(self.manifest_path, manifest.render())
        except OSError:
            # The rename may have gone through, and no file that the manifest lists may be deleted.
            self.manifest = self._read_manifest()
            raise
        self.manifest = manifest

    def _read_manifest(self) -> Manifest:
        try:
            text = HOST.disk.read_start(self.manifest_path, _LARGEST_MANIFEST + 1)
            if len(text) > _LARGEST_MANIFEST:
                raise ValueError("it is too large to be a manifest")
            return Manifest.parse(text)
        except FileNotFoundError:
            return Manifest()
        except (OSError, ValueError) as error:
            raise DataFileError(f"{self.manifest_path}: {getattr(error, 'strerror', error)}") from None
