from abc import abstractmethod
from typing import ClassVar, Self

class Value:
    type_name: ClassVar[str]
    """What TYPE answers."""

    @property
    @abstractmethod
    def encoding(self) -> str:
        """What OBJECT ENCODING answers."""

    @abstractmethod
    def __len__(self) -> int: ...
    @abstractmethod
    def copy(self) -> Self: ...
    @abstractmethod
    def memory_usage(self) -> int:
        """Bytes that the value holds beyond its own object, which the database counts."""

    def dismantle(self, budget: int) -> bool:
        """Frees about `budget` elements of a value that nobody uses. True once the rest can go at once."""
