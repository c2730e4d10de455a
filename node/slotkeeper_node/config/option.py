"""The declaration of one redis.conf option."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Generic, TypeVar

T = TypeVar("T")


class ConfigError(Exception):
    """A value, line or file that the node cannot accept. The message is shown to the user."""


class Kind(ABC, Generic[T]):
    """How a family of options is read and written. Only `parse` and `render` are required."""

    # True if a line may carry several words. They reach `parse` joined by single spaces.
    multiword = False

    @abstractmethod
    def parse(self, text: str) -> T:
        """The value that `text` spells, or ConfigError."""

    @abstractmethod
    def render(self, value: T) -> str:
        """The value as CONFIG GET shows it."""

    def update(self, current: T, text: str) -> T:
        """The value after CONFIG SET, or after the option's first line in a file."""
        return self.parse(text)

    def repeat(self, current: T, text: str) -> T:
        """The value after a further line in a file: override it where lines add up, as `save` does."""
        return self.update(current, text)

    def lines(self, value: T) -> list[list[str]]:
        """The arguments of each line that CONFIG REWRITE writes."""
        text = self.render(value)
        return [text.split(" ") if self.multiword else [text]]


@dataclass(frozen=True, eq=False)
class Option(Generic[T]):
    name: str
    kind: Kind[T]
    default: T
    summary: str
    _: KW_ONLY
    aliases: tuple[str, ...] = ()
    mutable: bool = True
    # The value is kept out of logs, error messages, MONITOR and SLOWLOG.
    secret: bool = False
    # CONFIG SET needs enable-protected-configs.
    protected: bool = False
    # CONFIG SET is refused while the data set loads.
    deny_loading: bool = False
    # CONFIG GET shows it only when asked by its exact name.
    hidden: bool = False
    # Watchers run even when the value is set to what it was: it names a file that may have changed.
    reapply: bool = False
    # Setting the old value again would not undo it, so it is applied once all others were accepted.
    irreversible: bool = False
    # Accepted for compatibility only. The summary gives the reason.
    no_effect: bool = False

    def __repr__(self) -> str:
        return f"Option({self.name!r})"
