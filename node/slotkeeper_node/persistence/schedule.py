"""When a snapshot, or a rewrite of the append-only file, starts unasked. Times are in seconds."""

from slotkeeper_node.config.options import persistence as options
from slotkeeper_node.config.settings import Settings

_SAVE_RETRY = 5
_LONGEST_WAIT_FOR_A_BASE = 5
_LONGEST_WAIT_TO_SHRINK = 3600


def save_point_reached(settings: Settings, age: float, unsaved_changes: int) -> bool:
    return any(age > seconds and unsaved_changes >= changes for seconds, changes in settings[options.SAVE])


def may_retry_save(settings: Settings, since_failure: float, *, owed: bool = False) -> bool:
    return (owed or bool(settings[options.SAVE])) and since_failure > _SAVE_RETRY


def rest_before_rewrite(failures_in_a_row: int, *, complete: bool) -> int:
    """A log that does not add up to the data needs its rewrite far sooner than one that is only large."""
    longest = _LONGEST_WAIT_TO_SHRINK if complete else _LONGEST_WAIT_FOR_A_BASE
    return min((1 << min(failures_in_a_row, 16)) - 1, longest)


def has_outgrown_base(settings: Settings, size: int, base_size: int) -> bool:
    percentage = settings[options.AUTO_AOF_REWRITE_PERCENTAGE]
    grown = percentage > 0 and size * 100 >= base_size * (100 + percentage)
    return grown and size > settings[options.AUTO_AOF_REWRITE_MIN_SIZE]
