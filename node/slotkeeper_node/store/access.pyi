from collections.abc import Callable, Container

from slotkeeper_node.store.database import Database

class Access:
    now: int
    """Unix time in milliseconds. It stands still during a command, a transaction or a script."""
    writing: bool
    """Whether the running command is a write. Only reads count as hits and misses."""
    replaying: bool
    """While a primary's stream or a log is applied, no key counts as expired."""
    following: bool
    """A replica hides expired keys, and deletes them only on its primary's word."""
    paused: bool
    """While writes are paused, expired keys are hidden but not deleted."""
    stamps_frozen: bool
    """Reads leave keys untouched, so that pages shared with a snapshot process are not copied."""
    gave_field_deadline: bool
    """Set by a write that gives a hash field a deadline, until the replication stream has taken note."""
    in_flight: Container[bytes] | None
    """The keys that a MIGRATE is reading. Their expired fields are hidden but not deleted."""

    counts_frequency: bool
    frequency_log_factor: int
    frequency_decay_minutes: int

    hits: int
    misses: int
    on_expired: Callable[[Database, bytes], None] | None
    on_fields_expired: Callable[[Database, bytes, list[bytes]], None] | None
    on_missed: Callable[[Database, bytes], None] | None
    on_created: Callable[[Database, bytes], None] | None

    def read_clock(self) -> None: ...
