"""Options of Valkey and later Redis that would be unsafe to ignore. Each is accepted only as its default."""

from typing import Any, TypeVar

from slotkeeper_node.config.kinds import INT_MAX, Choice, Flag, Integer, Kind, Text
from slotkeeper_node.config.option import ConfigError, Option

T = TypeVar("T")

_MISDIRECTED = "Clients would be sent to the members' own addresses. Use `cluster-announce-external`."


class OnlyDefault(Kind[T]):
    def __init__(self, kind: Kind[T], default: T, reason: str) -> None:
        self._kind = kind
        self._default = default
        self._reason = reason

    def parse(self, text: str) -> T:
        if self._kind.parse(text) != self._default:
            raise ConfigError(f"Slotkeeper supports only '{self.render(self._default)}'. {self._reason}")
        return self._default

    def render(self, value: T) -> str:
        return self._kind.render(value)


def _unsupported(name: str, kind: Kind[T], default: T, reason: str, **traits: Any) -> Option[T]:
    return Option(name, OnlyDefault(kind, default, reason), default, reason, **traits)


UNSUPPORTED = (
    _unsupported("cluster-announce-client-ipv4", Text(), "", _MISDIRECTED),
    _unsupported("cluster-announce-client-ipv6", Text(), "", _MISDIRECTED),
    _unsupported("cluster-announce-client-port", Integer(0, 65535), 0, _MISDIRECTED),
    _unsupported("cluster-announce-client-tls-port", Integer(0, 65535), 0, _MISDIRECTED),
    _unsupported("cluster-databases", Integer(1, INT_MAX), 1, "A cluster has only database 0."),
    _unsupported("hash-seed", Text(), "", "A SCAN cursor holds only on the node that gave it.", secret=True),
    _unsupported("import-mode", Flag(), False, "Keys would go on expiring during the import."),
    _unsupported("rdma-port", Integer(0, 65535), 0, "The node does not listen for RDMA."),
    _unsupported(
        "tls-auth-clients-user",
        Choice("off", "cn", "uri"),
        "off",
        "A certificate logs nobody in, so its holder would be the default user. Use AUTH.",
    ),
    _unsupported(
        "unixsocketgroup",
        Text(),
        "",
        "The socket would be open to another group. Put it in a set-group-ID folder of that group.",
    ),
)
