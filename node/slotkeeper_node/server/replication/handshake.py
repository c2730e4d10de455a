"""What a replica says to a primary before PSYNC."""

from slotkeeper_node import REDIS_VERSION
from slotkeeper_node.config.options.network import PORT
from slotkeeper_node.config.options.replication import (
    DURABILITY,
    MASTERAUTH,
    MASTERUSER,
    REPLICA_ANNOUNCE_IP,
    REPLICA_ANNOUNCE_PORT,
)
from slotkeeper_node.config.options.tls import TLS_PORT, TLS_REPLICATION
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.persistence.codes import Dialect
from slotkeeper_node.protocol.errors import CommandError, as_bytes
from slotkeeper_node.protocol.numbers import integer_or_none
from slotkeeper_node.replication.following import RefusedError
from slotkeeper_node.replication.replicas import DURABLE, FIELD_DEADLINES, NODE_ID, PRIMARY_ID
from slotkeeper_node.server.peer import Peer

# The user lacks the right, or the command was renamed.
_MAY_NOT_ASK = ("NOPERM", "ERR unknown")
# Valkey takes a replica that gives no version for Redis 7.2. It then refuses it a snapshot with field
# deadlines, and does not tell it of open slots. Any other primary would count the request as an error.
_VALKEY_VERSION = "9.0.0"
# The version of Redis that Valkey gives as its own under `extended-redis-compatibility`.
_DISGUISE = b"7.2.4"


async def introduce(peer: Peer, settings: Settings, *, me: str, primary: str) -> Dialect:
    """`me` and `primary` are cluster node IDs, or empty. Returns what the primary's stream may hold."""
    if password := settings[MASTERAUTH]:
        user = [as_bytes(settings[MASTERUSER])] if settings[MASTERUSER] else []
        if isinstance(answer := await peer.call("AUTH", *user, as_bytes(password)), CommandError):
            raise RefusedError(f"Unable to AUTH to MASTER: {answer.message}")
    requests = _options(settings, me, primary)
    for words in requests:
        peer.send("REPLCONF", *words)
    peer.send("HELLO")
    answers = [await peer.read_reply() for _ in requests]
    hello = await peer.read_reply()
    dialect = next((each for each in Dialect if f"OK {each.name}" in answers), _dialect_of(hello))
    if _may_be_valkey(hello):
        is_valkey = await peer.call("REPLCONF", "version", _VALKEY_VERSION) == "OK"
        if is_valkey and isinstance(hello, list) and _DISGUISE in hello:
            dialect = Dialect.VALKEY
    if primary:
        await _check_identity(peer, primary)
    return dialect


def _dialect_of(hello: object) -> Dialect:
    """Slotkeeper, which reports REDIS_VERSION, keeps to the common one."""
    match hello:
        case [b"server", server, b"version", bytes(version), *_] if version != REDIS_VERSION.encode():
            release = [integer_or_none(part) or 0 for part in version.split(b".")]
            if server == b"valkey":
                return Dialect.VALKEY if release >= [9] else Dialect.COMMON
            return Dialect.REDIS if release >= [7, 4] else Dialect.COMMON
    return Dialect.COMMON


def _may_be_valkey(hello: object) -> bool:
    return not isinstance(hello, list) or b"valkey" in hello or _DISGUISE in hello


async def _check_identity(peer: Peer, primary: str) -> None:
    """A dead primary's address may have gone to a stranger, whose data must not be copied.

    A Slotkeeper node also checks the ID in the capabilities, which takes no right beyond REPLCONF.
    """
    found = await peer.call("CLUSTER", "MYID")
    if isinstance(found, CommandError):
        if not found.message.startswith(_MAY_NOT_ASK):
            raise RefusedError(found.message)
    elif found != primary.encode():
        raise RefusedError(f"another node than {primary} answers there")


def _options(settings: Settings, me: str, primary: str) -> list[list[bytes | str | int]]:
    port = settings[REPLICA_ANNOUNCE_PORT] or (settings[TLS_REPLICATION] and settings[TLS_PORT])
    capabilities = [b"eof", b"psync2", FIELD_DEADLINES]
    if me:
        capabilities.append(NODE_ID + me.encode())
    if primary:
        capabilities.append(PRIMARY_ID + primary.encode())
    if settings[DURABILITY] == "sync":
        capabilities.append(DURABLE)
    options: list[list[bytes | str | int]] = [["listening-port", port or settings[PORT]]]
    if host := settings[REPLICA_ANNOUNCE_IP]:
        options.append(["ip-address", as_bytes(host)])
    return [*options, [word for name in capabilities for word in (b"capa", name)]]
