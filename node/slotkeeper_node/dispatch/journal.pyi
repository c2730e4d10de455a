from collections.abc import Callable, Sequence

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.store.access import Access
from slotkeeper_node.store.database import Database

class Feed:
    wrote: bool
    """Set by a record that changes data, as opposed to a note or a publication. The owner clears it."""

    @property
    def selected(self) -> int:
        """The database that the last SELECT named, or -1."""

    def reselect(self) -> None:
        """Makes the next record start with SELECT, for a reader that joins here. Flush first."""

class Journal:
    change_count: int
    """Changes since the node started."""
    on_backlog: Callable[[], None] | None

    def __init__(self, access: Access) -> None: ...
    @property
    def access(self) -> Access: ...
    @property
    def key_listeners(self) -> list[Callable[[Database, bytes, str | None], None]]:
        """Told of each changed key, with the name of the keyspace event. Listen only while there is need."""

    @property
    def database_listeners(self) -> list[Callable[[Database, Database | None], None]]:
        """Told just before a database is emptied, or gets the contents of the second argument."""

    @property
    def author(self) -> Client | None:
        """The client whose request began the open unit."""

    @property
    def depth(self) -> int:
        """0 between units, 1 in a plain command, more inside a transaction or script."""

    @property
    def sequence(self) -> int:
        """How many units have been recorded. Gates are opened in these terms."""

    @property
    def delivered(self) -> int:
        """The sequence number up to which the feeds have been given the records."""

    @property
    def is_recording(self) -> bool:
        """Whether any feed is open. Without one, `record` does nothing."""

    @property
    def unit_has_records(self) -> bool:
        """Whether the running unit has recorded writes, which no feed has yet."""

    def changed(self, db: Database, key: bytes, event: str | None, count: int = 1) -> None: ...
    def replacing(self, db: Database, successor: Database | None = None) -> None: ...
    def record(self, db_index: int, args: Sequence[bytes | str | int], audience: int = ...) -> None:
        """`audience` is an Audience, all by default. Database -1 needs no SELECT."""

    def open_feed(self, deliver: Callable[[bytes], None], audience: int) -> Feed:
        """`deliver` is given whole units as RESP, in batches, before any reply that depends on them is sent.

        A batch is empty if none of its units was for this audience.
        """

    def close_feed(self, feed: Feed) -> None: ...
    def flush(self) -> None:
        """Delivers all finished units now."""

    def __enter__(self) -> None:
        """Opens a unit, for work that no request asked for."""

    def __exit__(self, *_: object) -> None: ...
    def after_unit(self, callback: Callable[[], object]) -> None:
        """Calls back once the open unit is over, before the next request runs."""

    def overtake(self, action: Callable[[], object]) -> None:
        """Delivers what `action` records at once, ahead of the open unit."""
