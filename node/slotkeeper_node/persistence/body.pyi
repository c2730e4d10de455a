from collections.abc import Callable, Sequence

from slotkeeper_node.persistence.writer import Writer
from slotkeeper_node.store.database import Database
from slotkeeper_node.store.value import Value

class Body:
    """The keys of an RDB file, each written once and as it was when this was made."""

    @property
    def writer(self) -> Writer: ...
    @property
    def unwritten(self) -> int: ...
    def __init__(
        self,
        writer: Writer,
        databases: Sequence[Database],
        write_value: Callable[[Writer, Value, bytes], object],
        with_use: bool,
    ) -> None:
        """`write_value` writes the type, key and value of one that is not a string."""

    def write_rest(self, after_each: Callable[[], object] | None) -> None:
        """Writes to none of the keys' memory, which suits a forked process."""

    def watch(self, on_too_heavy: Callable[[], object], on_error: Callable[[Exception], object]) -> None:
        """Lets the databases change from now on: a key is written just before its first use.

        If that would take too long or fails, the key is still unchanged when the callback runs. Either
        callback must call `unwatch`. Only one Body may watch a database at a time.
        """

    def unwatch(self) -> None: ...
    def write_some(self) -> bool:
        """A small step, while watching. False once the only keys left are too heavy for one."""

    def renew_allowance(self) -> None:
        """Call it in each turn of the event loop. It limits how much the use of keys may write in one."""
