"""What a Lua state asks of whoever runs scripts in it."""

from typing import Protocol

from slotkeeper_node.scripting.run import Run


class Supervisor(Protocol):
    @property
    def current(self) -> Run | None: ...

    @property
    def memory_limit(self) -> int: ...

    def tick(self) -> bool:
        """Called every so many Lua instructions. True if the script is to be killed."""
