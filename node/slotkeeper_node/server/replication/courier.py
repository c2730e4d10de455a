"""Carries keys to another node, over connections that are kept for the next time."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from slotkeeper_node.config.options.network import BIND_SOURCE_ADDR
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.host import HOST
from slotkeeper_node.persistence.payload import dump_value
from slotkeeper_node.protocol.encoder import encode_request
from slotkeeper_node.protocol.errors import CommandError
from slotkeeper_node.replication.migration.delivery import Delivery
from slotkeeper_node.replication.migration.fence import FENCE_OPTION
from slotkeeper_node.replication.migration.request import Request, Target
from slotkeeper_node.server.peer import Peer, PeerReply
from slotkeeper_node.tls import Tls

_IDLE_SECONDS = 10
_MOST_IDLE = 64
_WRITE_SIZE = 256 * 1024
# A replica that goes away during a WAIT is noticed after this long.
_WAIT_MILLISECONDS = 100
# A value that expired long ago. Unlike DEL, it needs no right that a MIGRATE does not need already.
_ERASURE = (1, dump_value(b""), b"REPLACE", b"ABSTTL")


@dataclass(eq=False)
class _Line:
    target: Target
    peer: Peer
    attempt: str
    database: int | None = 0
    replica_count: int = 0
    used_at: float = 0


class Courier:
    def __init__(self, settings: Settings, tls: Tls, attempt: str = "") -> None:
        self._settings = settings
        self._tls = tls
        self._idle: list[_Line] = []
        self._attempt = attempt or HOST.entropy(8).hex()

    @property
    def idle_count(self) -> int:
        return len(self._idle)

    def close_idle(self, seconds: float = _IDLE_SECONDS) -> None:
        since = HOST.clock.monotonic() - seconds
        for line in [line for line in self._idle if line.used_at <= since or line.peer.closed]:
            self._idle.remove(line)
            line.peer.close()

    async def deliver(
        self, delivery: Delivery, before_sending: Callable[[], Awaitable[None]] | None = None
    ) -> None:
        """Reports through the delivery's own fields."""
        line, doing = None, "connecting to the client"
        try:
            line = self._take_idle(delivery.request.target) or await self._open(delivery)
            line.peer.timeout = delivery.request.timeout
            if before_sending:
                await before_sending()
            doing, delivery.sent = "writing to target instance", True
            preamble = _preamble(line, delivery.request)
            await _send(line, delivery, preamble)
            doing = "reading to target instance"
            await _receive(line, delivery, len(preamble))
        except (OSError, CommandError) as error:
            delivery.error = (
                error if isinstance(error, CommandError) else CommandError(f"IOERR error or timeout {doing}")
            )
            if line:
                self._give_up(line)
            return
        line.used_at = HOST.clock.monotonic()
        self._idle.append(line)
        if len(self._idle) > _MOST_IDLE:
            self._idle.pop(0).peer.close()

    async def deliver_alone(self, delivery: Delivery) -> None:
        """For another event loop than the node's, to which the kept connections belong."""
        courier = Courier(self._settings, self._tls, self._attempt)
        await courier.deliver(delivery)
        courier.close_idle(0)
        self._attempt = courier._attempt

    def _take_idle(self, target: Target) -> _Line | None:
        for line in reversed(self._idle):
            if line.target == target and line.attempt == self._attempt and not line.peer.closed:
                self._idle.remove(line)
                return line
        return None

    def _give_up(self, line: _Line) -> None:
        line.peer.close()
        if line.attempt == self._attempt:
            self._attempt = HOST.entropy(8).hex()

    async def _open(self, delivery: Delivery) -> _Line:
        target = delivery.request.target
        peer = await Peer.connect(
            target.host,
            target.port,
            timeout=delivery.request.timeout,
            tls=self._tls.to_cluster,
            source=self._settings[BIND_SOURCE_ADDR],
        )
        line = _Line(target, peer, self._attempt)
        if delivery.shard:
            try:
                if target.login:
                    await peer.call("AUTH", *target.login)
                # Redis answers with an error. It runs a request in one piece, so it has less need of a fence.
                await peer.call("REPLCONF", FENCE_OPTION, f"{delivery.shard}:{line.attempt}")
            except OSError:
                peer.close()
                raise
        return line


def _preamble(line: _Line, request: Request) -> list[bytes]:
    requests = [encode_request((b"AUTH", *request.target.login))] if request.target.login else []
    if line.database != request.database:
        requests.append(encode_request((b"SELECT", request.database)))
    return requests


async def _send(line: _Line, delivery: Delivery, preamble: list[bytes]) -> None:
    peer, name = line.peer, b"RESTORE-ASKING" if delivery.shard else b"RESTORE"
    gathered = bytearray().join(preamble)
    for key, ttl, payload, replace in delivery.parcels:
        ending = (b"REPLACE",) if replace else ()
        if not payload:
            gathered += encode_request((name, key, *_ERASURE))
        elif len(payload) < _WRITE_SIZE:
            gathered += encode_request((name, key, ttl, payload, *ending))
        else:
            head, _, tail = encode_request((name, key, ttl, b"", *ending)).rpartition(b"$0\r\n")
            await _write(peer, b"%b%b$%d\r\n" % (bytes(gathered), head, len(payload)))
            await _write(peer, payload)
            gathered = bytearray(tail)
        if len(gathered) >= _WRITE_SIZE:
            await _write(peer, bytes(gathered))
            gathered.clear()
    if delivery.await_replicas:
        gathered += _replica_check(line)
    await _write(peer, bytes(gathered))


async def _write(peer: Peer, data: bytes) -> None:
    for start in range(0, len(data), _WRITE_SIZE):
        peer.write(data[start : start + _WRITE_SIZE])
        await peer.drain()


async def _receive(line: _Line, delivery: Delivery, preamble_length: int) -> None:
    for _ in range(preamble_length):
        _note_error(delivery, await line.peer.read_reply())
    line.database = None if delivery.error else delivery.request.database
    # After a failed AUTH or SELECT a key may have landed, but not where it was meant to.
    stored = [] if delivery.error or delivery.await_replicas else delivery.stored
    for key, _, _, _ in delivery.parcels:
        refused = not line.peer.take_ok() and _note_error(delivery, await line.peer.read_reply())
        (delivery.refused if refused else stored).append(key)
    if delivery.await_replicas:
        await _await_replicas(line, delivery.request.timeout)
        if line.database is not None:
            delivery.stored = stored


def _note_error(delivery: Delivery, reply: PeerReply) -> bool:
    if isinstance(reply, CommandError) and delivery.error is None:
        delivery.error = CommandError(f"ERR Target instance replied with error: {reply.message}")
    return isinstance(reply, CommandError)


def _replica_check(line: _Line) -> bytes:
    """Guessing that the target has as many replicas as last time saves a round trip."""
    return encode_request((b"WAIT", line.replica_count, _WAIT_MILLISECONDS)) + encode_request((b"ROLE",))


async def _await_replicas(line: _Line, timeout: float) -> None:
    deadline, needed = HOST.clock.monotonic() + timeout, None
    line.peer.timeout = timeout + _WAIT_MILLISECONDS / 1000
    while True:
        confirmed, role = await line.peer.read_reply(), await line.peer.read_reply()
        match role:
            case CommandError() if role.code in ("NOPERM", "ERR"):
                # The target will not say, which leaves this MIGRATE as safe as one by Redis.
                return
            case [b"master", int(offset), list(replicas)]:
                needed = offset if needed is None else needed
            case _:
                raise CommandError("ERR Target instance is no longer a master")
        line.replica_count = len(replicas)
        if (isinstance(confirmed, int) and confirmed >= len(replicas)) or all(
            _has(each, needed) for each in replicas
        ):
            return
        if HOST.clock.monotonic() > deadline:
            raise CommandError("IOERR error or timeout waiting for the replicas of the target instance")
        line.peer.write(_replica_check(line))


def _has(replica: PeerReply, offset: int) -> bool:
    match replica:
        case [_, _, bytes(acknowledged)]:
            return acknowledged.isdigit() and int(acknowledged) >= offset
    return False
