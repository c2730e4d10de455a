"""What the core wants done. Its driver takes these after every input, and carries them out in order."""

import logging
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from slotkeeper_node.sentinel.connection import Connection

Words: TypeAlias = Sequence[str | int]

# An event of this level is also given to the notification script.
ALARMING = logging.WARNING
NOTABLE = logging.INFO
MINOR = logging.DEBUG


class Open(NamedTuple):
    connection: Connection


class Send(NamedTuple):
    connection: Connection
    words: Words


class Close(NamedTuple):
    connection: Connection


class Event(NamedTuple):
    """To be logged, and published on the channel of its name."""

    name: str
    text: str
    level: int


class RunScript(NamedTuple):
    argv: tuple[str, ...]


Effect: TypeAlias = Open | Send | Close | Event | RunScript


class Outbox:
    def __init__(self) -> None:
        self.effects: list[Effect] = []
        self.revision = 0
        """Counts the changes to what the configuration file holds."""
        self.saved_revision = 0
        """Set by the driver. A vote counts, and may be told to anyone, only once it is saved."""

    def take(self) -> list[Effect]:
        effects, self.effects = self.effects, []
        return effects

    def save(self) -> int:
        self.revision += 1
        return self.revision
