"""A cluster's status, drawn for a terminal."""

from collections import Counter
from dataclasses import dataclass

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.table import Table
from rich.text import Text

from slotkeeper_operator.slots import SLOT_COUNT, Slots
from slotkeeper_operator.status import BackupOutcome, MemberStatus, Role, ShardStatus, Status

_COLOURS = ("cyan", "magenta", "green", "yellow", "blue", "bright_red", "bright_cyan", "bright_magenta")
_MAP_WIDTH = 80
_RANGES_SHOWN = 2


def render_status(name: str, status: Status) -> RenderableType:
    parts: list[RenderableType] = [_headline(name, status)]
    if status.members:
        parts += ["", _table(status)]
    if any(shard.slot_count for shard in status.shards):
        parts += ["", _SlotMap(status.shards)]
    if status.retired:
        names = ", ".join(member.name for member in status.retired)
        parts += ["", Text(f"Drained, and redirecting clients until they are removed: {names}", "dim")]
    return Group(*parts)


def _headline(name: str, status: Status) -> Text:
    text = Text.assemble((name, "bold"))
    holding = [found for found in status.conditions if found.holds and found.type != "FaultTolerant"]
    shown = holding or [status.condition("Ready")]
    for number, condition in enumerate(shown):
        style = {"Ready": "green", "Degraded": "red"}.get(condition.type) if condition.holds else None
        text.append("  " if number == 0 else "\n" + " " * (len(name) + 2))
        text.append(condition.type if condition.holds else condition.reason, f"bold {style or 'yellow'}")
        text.append(f"  {condition.message}")
    return text


def _colour(shard: int) -> str:
    return _COLOURS[shard % len(_COLOURS)]


def _table(status: Status) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    for title in ("SHARD", "MEMBER", "ROLE", "ADDRESS", "KEYS", "LAG", "SLOTS"):
        table.add_column(title, justify="right" if title in ("KEYS", "LAG") else "left", overflow="fold")
    for shard in status.shards:
        for number, member in enumerate(shard.members):
            label = Text(f"■ {shard.shard}" if number == 0 else "", _colour(shard.shard))
            table.add_row(label, *_cells(member), _slots(shard) if member.name == shard.primary else "")
    for member in status.sentinels:
        table.add_row("", *_cells(member), "")
    return table


def _cells(member: MemberStatus) -> list[Text]:
    if member.role is Role.UNKNOWN:
        role = Text("down", "red")
    elif member.role is Role.REPLICA and not member.synced:
        role = Text("syncing", "yellow")
    else:
        note = {None: "", True: " (in sync)", False: " (catching up)"}[member.in_sync]
        role = Text(member.role + note, "bold" if member.role is Role.PRIMARY else "")
    figures = [Text("" if figure is None else f"{figure:,}") for figure in (member.keys, member.lag)]
    return [Text(member.name), role, Text(member.address or ""), *figures]


def _slots(shard: ShardStatus) -> str:
    if not shard.slot_count:
        return ""
    ranges = shard.slots.split(",")
    return f"{shard.slot_count} " + (
        f"({shard.slots})" if len(ranges) <= _RANGES_SHOWN else f"in {len(ranges)} ranges"
    )


@dataclass
class _SlotMap:
    """One line in which each cell has the colour of the shard that owns most of its slots."""

    shards: list[ShardStatus]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = max(min(options.max_width, _MAP_WIDTH), 8)
        owners = {slot: shard.shard for shard in self.shards for slot in Slots.parse(shard.slots.split(","))}
        line = Text()
        for cell in range(width):
            slots = range(cell * SLOT_COUNT // width, (cell + 1) * SLOT_COUNT // width)
            owner = Counter(map(owners.get, slots)).most_common(1)[0][0]
            if owner is None:
                line.append("·", "red")
            else:
                line.append("█" if console.color_system else str(owner % 10), _colour(owner))
        yield line
        yield Text("0".ljust(width - 5) + str(SLOT_COUNT - 1), "dim")


def describe_backup(outcome: BackupOutcome) -> str:
    remark = f"\nBut {outcome.message}" if outcome.message else ""
    return f"Backed up {outcome.key_count:,} keys ({megabytes(outcome.size or 0)}) to {outcome.url}{remark}"


def megabytes(size: int) -> str:
    return f"{size / 1024**2:,.1f} MB"
