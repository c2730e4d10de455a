"""INFO. Each part of the node adds the fields that it knows."""

from collections.abc import Callable, Mapping

from slotkeeper_node.commands.tips import REPORT_OF_EVERY_SHARD
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.protocol.errors import as_bytes, as_text
from slotkeeper_node.protocol.replies import Reply, Verbatim

Fields = Mapping[str, object]
"""A bool is shown as 0 or 1, a float with two decimals, and a mapping as `a=1,b=2`."""

_ORDER = (
    *("server", "clients", "memory", "persistence", "stats", "replication", "cpu", "modules"),
    *("commandstats", "errorstats", "latencystats", "cluster", "keyspace", "sentinel"),
)
_ONLY_ON_REQUEST = {"commandstats", "latencystats"}
_SEPARATORS = str.maketrans("\r\n:", "___")


class Info:
    def __init__(self) -> None:
        self._sources: dict[str, list[Callable[[], Fields]]] = {name: [] for name in _ORDER}
        self.on_reset: list[Callable[[], None]] = []
        """Called by CONFIG RESETSTAT."""
        self.requests: dict[str, Callable[[Client], Reply]] = {}
        """Names that are no section, for callers whose ACL user may run little else, such as sentinels."""

    def add(self, section: str, fields: Callable[[], Fields]) -> None:
        self._sources[section].append(fields)

    @property
    def sections(self) -> list[str]:
        return [name for name, sources in self._sources.items() if sources]

    def section(self, name: str) -> dict[str, object]:
        return {field: value for source in self._sources[name] for field, value in source().items()}

    @command(
        "loading stale sentinel @dangerous",
        tips=REPORT_OF_EVERY_SHARD,
    )
    def info(self, client: Client, *sections: bytes) -> Reply:
        """Reports the node's state and statistics."""
        wanted = {as_text(name).lower() for name in sections} or {"default"}
        if len(sections) == 1 and (request := self.requests.get(as_text(sections[0]))):
            return request(client)
        if "default" in wanted:
            wanted |= set(_ORDER) - _ONLY_ON_REQUEST
        if wanted & {"all", "everything"}:
            wanted = set(_ORDER)
        return Verbatim(as_bytes("\r\n".join(self._render(name) for name in self.sections if name in wanted)))

    def _render(self, name: str) -> str:
        lines = [f"# {'CPU' if name == 'cpu' else name.title()}"]
        for field, value in self.section(name).items():
            label = field if field.isidentifier() else field.translate(_SEPARATORS)
            text = value if type(value) is int else " ".join(_render_value(value).splitlines())
            lines.append(f"{label}:{text}")
        return "\r\n".join(lines) + "\r\n"


def _render_value(value: object) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{name}={_render_value(part)}" for name, part in value.items())
    if isinstance(value, float):
        return f"{value:.2f}"
    return str(int(value) if isinstance(value, bool) else value)


def human_size(size: int) -> str:
    exponent = min(max(size.bit_length() - 1, 0) // 10, 5)
    return f"{size / 1024**exponent:.2f}{' KMGTP'[exponent]}" if exponent else f"{size}B"


def lru_clock(unix_time: float) -> int:
    return int(unix_time) % 2**24
