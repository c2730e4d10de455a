"""The small file that makes a folder of RDB files a backup. It is written last."""

import json
from contextlib import suppress
from typing import Annotated, Self

from pydantic import AwareDatetime, Field, ValidationError, field_validator

from slotkeeper_operator.backup import BackupError
from slotkeeper_operator.slots import Slots
from slotkeeper_operator.status import Section

FILE_NAME = "index.json"
SHARD_FILE = r"^shard-[0-9]+\.rdb$"
#: A reader refuses a higher one, and ignores fields that it does not know.
VERSION = 1


class ShardFile(Section):
    file: Annotated[str, Field(pattern=SHARD_FILE)]
    #: The file's keys outside these were served to nobody, and are not restored.
    slots: str
    #: By database.
    key_counts: dict[int, int]
    size: Annotated[int, Field(ge=0)]
    sha256: str

    @field_validator("slots")
    @classmethod
    def _check_slots(cls, slots: str) -> str:
        Slots.parse(slots.split(","))
        return slots


class Index(Section):
    version: int
    #: For people: the name, with the namespace or the folder.
    cluster: str
    time: AwareDatetime
    mode: str
    paused_ms: int
    shards: Annotated[list[ShardFile], Field(min_length=1)]

    @property
    def key_count(self) -> int:
        return sum(sum(shard.key_counts.values()) for shard in self.shards)

    @property
    def size(self) -> int:
        return sum(shard.size for shard in self.shards)

    @classmethod
    def parse(cls, content: bytes, url: str) -> Self:
        with suppress(ValueError, ValidationError, RecursionError):
            match json.loads(content):
                case {"version": int(version)} if version > VERSION:
                    raise BackupError(
                        f"{url} is too new: it has format {version}, and this release reads up to {VERSION}"
                    )
                case fields:
                    return cls.model_validate(fields)
        raise BackupError(f"{url} is damaged: its {FILE_NAME} cannot be read")
