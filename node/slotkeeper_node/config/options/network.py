"""Listening sockets, and the limits on what a client may send or leave unread."""

from typing import NamedTuple

from slotkeeper_node.config.kinds import INT_MAX, LONG_MAX, Flag, Integer, Kind, Octal, Size, Text, Words
from slotkeeper_node.config.option import ConfigError, Option

MB = 2**20


class Addresses(Words):
    def parse(self, text: str) -> tuple[str, ...]:
        addresses = super().parse(text)
        if len(addresses) > 16:
            raise ConfigError("Too many bind addresses specified.")
        return addresses


class BufferLimit(NamedTuple):
    """Bytes of unread replies that close a client: at once, or after `soft_seconds`. Zero is no limit."""

    hard: int
    soft: int
    soft_seconds: int


class BufferLimits(Kind[dict[str, BufferLimit]]):
    """Groups of `class hard soft seconds`. A class that is not named keeps its limit."""

    multiword = True

    def parse(self, text: str) -> dict[str, BufferLimit]:
        words = text.split(" ")
        if len(words) % 4:
            raise ConfigError("Wrong number of arguments in buffer limit configuration.")
        limits = {}
        for start in range(0, len(words), 4):
            name, hard, soft, seconds = words[start : start + 4]
            name = "replica" if name.lower() == "slave" else name.lower()
            if name not in ("normal", "replica", "pubsub"):
                raise ConfigError("Invalid client class specified in buffer limit configuration.")
            try:
                limits[name] = BufferLimit(Size().parse(hard), Size().parse(soft), Integer().parse(seconds))
            except ConfigError:
                raise ConfigError(
                    "Error in hard, soft or soft_seconds setting in buffer limit configuration."
                ) from None
        return limits

    def update(self, current: dict[str, BufferLimit], text: str) -> dict[str, BufferLimit]:
        return current | self.parse(text)

    def render(self, value: dict[str, BufferLimit]) -> str:
        return " ".join(" ".join(line) for line in self.lines(value)).replace("replica", "slave")

    def lines(self, value: dict[str, BufferLimit]) -> list[list[str]]:
        return [[name, *map(str, limit)] for name, limit in value.items()]


PORT = Option("port", Integer(0, 65535), 6379, "The TCP port for clients. 0 opens none.")
EXTERNAL_PORT = Option(
    "external-port",
    Integer(0, 65535),
    0,
    "A port for clients from outside, who are given external addresses. TLS with `tls-port`. 0 opens none.",
)
BIND: Option[tuple[str, ...]] = Option(
    "bind", Addresses(), ("*", "-::*"), "The addresses to listen on. One that starts with `-` may be missing."
)
BIND_SOURCE_ADDR = Option("bind-source-addr", Text(), "", "The local address of connections to other nodes.")
UNIXSOCKET = Option("unixsocket", Text(), "", "The path of a Unix socket for clients.", mutable=False)
UNIXSOCKETPERM = Option("unixsocketperm", Octal(0, 0o777), 0, "That socket's mode, in octal.", mutable=False)
TCP_BACKLOG = Option(
    "tcp-backlog", Integer(0, INT_MAX), 511, "Connections that may wait to be accepted.", mutable=False
)
TCP_KEEPALIVE = Option(
    "tcp-keepalive", Integer(0, INT_MAX), 300, "Seconds between TCP keep-alives. 0 sends none."
)
TIMEOUT = Option(
    "timeout", Integer(0, INT_MAX), 0, "Seconds after which an idle client is closed. 0 is never."
)
MAXCLIENTS = Option("maxclients", Integer(1, 2**32 - 1), 10000, "The most connections at one time.")
PROTECTED_MODE = Option(
    "protected-mode", Flag(), True, "Serve only loopback clients while the default user has no password."
)
PROTO_MAX_BULK_LEN = Option(
    "proto-max-bulk-len", Size(MB, LONG_MAX), 512 * MB, "The longest argument or string."
)
CLIENT_QUERY_BUFFER_LIMIT = Option(
    "client-query-buffer-limit", Size(MB, LONG_MAX), 1024 * MB, "The most unprocessed input of one client."
)
CLIENT_OUTPUT_BUFFER_LIMIT = Option(
    "client-output-buffer-limit",
    BufferLimits(),
    {
        "normal": BufferLimit(0, 0, 0),
        "replica": BufferLimit(256 * MB, 64 * MB, 60),
        "pubsub": BufferLimit(32 * MB, 8 * MB, 60),
    },
    "The most unread output of one client, by class: hard limit, soft limit, and seconds over the soft one.",
)
