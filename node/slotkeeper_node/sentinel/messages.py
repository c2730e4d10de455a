"""What instances tell a sentinel: INFO reports and hellos. Anything malformed is ignored."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from slotkeeper_node.replication.position import UNKNOWN, Position
from slotkeeper_node.sentinel.addresses import Address
from slotkeeper_node.sentinel.context import LARGEST_EPOCH

HELLO_CHANNEL = "__sentinel__:hello"
PRIMARY, REPLICA = "master", "slave"
# A node whose INFO has this field turns a connection that asks for this section into a pulse link.
PULSE_LINKS, PULSE_SECTION = "sentinel_pulse_links", "sentinel-pulse"

_HELLO = re.compile(r"([^,]+),(\d{1,5}),(\w{1,64}),(\d{1,19}),([^,]+),([^,]+),(\d{1,5}),(\d{1,19})", re.ASCII)
_REPLICA_LINE = re.compile(r"^slave\d+:ip=([^,\r]+),port=(\d{1,5})\b", re.MULTILINE | re.ASCII)
_FIELD_LINE = re.compile(
    rf"^(run_id|role|master_\w+|slave_\w+|replica_announced|position|loading|{PULSE_LINKS}):([^\r\n]*)",
    re.MULTILINE,
)
_NUMBER = re.compile(r"-?\d{1,19}", re.ASCII)
_PORTS = range(1, 65_536)


def is_id(text: str) -> bool:
    return re.fullmatch(r"\w{1,64}", text, re.ASCII) is not None


class Hello(NamedTuple):
    sender: Address
    sender_id: str
    epoch: int
    name: str
    primary: Address
    config_epoch: int

    def __str__(self) -> str:
        parts = (*self.sender, self.sender_id, self.epoch, self.name, *self.primary, self.config_epoch)
        return ",".join(map(str, parts))

    @classmethod
    def parse(cls, text: str) -> Self | None:
        if not (match := _HELLO.fullmatch(text)):
            return None
        sender, primary = Address(match[1], int(match[2])), Address(match[6], int(match[7]))
        epoch, config_epoch = int(match[4]), int(match[8])
        if (
            sender.port not in _PORTS
            or primary.port not in _PORTS
            or max(epoch, config_epoch) > LARGEST_EPOCH
        ):
            return None
        return cls(sender, match[3], epoch, match[5], primary, config_epoch)


@dataclass(slots=True)
class Report:
    """What a data node last said of itself."""

    role: str
    run_id: str = ""
    replicas: list[Address] = field(default_factory=list)
    follows: Address | None = None
    link_up: bool = False
    link_down_for: int = 0
    priority: int = 100
    offset: int = 0
    announced: bool = True
    position: Position = UNKNOWN
    has_pulse: bool = False
    loading: bool = False

    @classmethod
    def parse(cls, text: str) -> Self | None:
        fields = dict(_FIELD_LINE.findall(text))

        def number(name: str, default: int = 0) -> int:
            return int(fields[name]) if _NUMBER.fullmatch(fields.get(name, "")) else default

        if fields.get("role") not in (PRIMARY, REPLICA):
            return None
        return cls(
            fields["role"],
            fields.get("run_id", "")[:40],
            [Address(host, int(port)) for host, port in _REPLICA_LINE.findall(text) if int(port) in _PORTS],
            Address(fields["master_host"], number("master_port")) if "master_host" in fields else None,
            fields.get("master_link_status") == "up",
            number("master_link_down_since_seconds") * 1000,
            number("slave_priority", 100),
            number("slave_repl_offset"),
            number("replica_announced", 1) != 0,
            Position.parse(fields.get("position", "")),
            PULSE_LINKS in fields,
            number("loading") != 0,
        )
