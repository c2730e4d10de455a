"""One link's byte stream, cut into packets, and sealed when the cluster has a secret.

With a secret, each end opens with a random nonce and follows every packet with a keyed tag over both nonces,
the direction, the packet's number and the packet. So a packet cannot be forged, replayed or moved to another
link. The first secret signs and any of them verifies, which lets secrets change under live links.
"""

import hashlib
import hmac
from collections.abc import Callable, Iterator, Sequence

from slotkeeper_node.cluster import codec
from slotkeeper_node.cluster.codec import MalformedPacketError

GREETING = b"SKs1"
NONCE_SIZE = 20
TAG_SIZE = 16


def derive_key(secret: bytes) -> bytes:
    return hashlib.blake2b(secret, digest_size=32, person=b"slotkeeper bus").digest()


class Framing:
    """The plain stream that Redis speaks."""

    trailer_size = 0

    def __init__(self) -> None:
        self._buffer = bytearray()
        # Only publications are large, and a peer opens with a heartbeat: a stranger cannot make us hold much.
        self._longest = codec.LONGEST_CONTROL_PACKET

    @property
    def ready(self) -> bool:
        """Whether `wrap` may be called yet."""
        return True

    def opening(self) -> bytes:
        """What to write as soon as the connection is up."""
        return b""

    def wrap(self, packet: bytes) -> bytes:
        return packet

    def trust(self) -> None:
        """The peer is a member: accept its largest packets."""
        self._longest = codec.LONGEST_PACKET

    def feed(self, data: bytes) -> Iterator[bytes]:
        """The packets that `data` completes. Raises MalformedPacketError."""
        buffer = self._buffer
        buffer += data
        while self._opened() and len(buffer) >= codec.PREFIX_SIZE:
            length = codec.packet_length(buffer)
            if length > self._longest:
                raise MalformedPacketError(f"{length} bytes from a peer that is not a member")
            end = length + self.trailer_size
            if len(buffer) < end:
                return
            with memoryview(buffer) as view:
                packet, trailer = bytes(view[:length]), bytes(view[length:end])
            del buffer[:end]
            self._verify(packet, trailer)
            yield packet

    def _opened(self) -> bool:
        if self._buffer.startswith(GREETING):
            raise MalformedPacketError("the peer has a cluster-secret and this node has none")
        return True

    def _verify(self, packet: bytes, trailer: bytes) -> None:
        """A plain stream has nothing to check."""


class SealedFraming(Framing):
    trailer_size = TAG_SIZE

    def __init__(self, keys: Callable[[], Sequence[bytes]], nonce: bytes, *, dialled: bool) -> None:
        super().__init__()
        self._keys = keys
        self._nonce = nonce
        self._peer_nonce = b""
        self._dialled = dialled
        self._sent = 0
        self._received = 0

    @property
    def ready(self) -> bool:
        return bool(self._peer_nonce)

    def opening(self) -> bytes:
        return GREETING + self._nonce

    def wrap(self, packet: bytes) -> bytes:
        self._sent += 1
        context = self._nonce + self._peer_nonce + bytes([self._dialled])
        return packet + _tag(self._keys()[0], context, self._sent, packet)

    def _opened(self) -> bool:
        size = len(GREETING) + NONCE_SIZE
        if not self._peer_nonce and len(self._buffer) >= size:
            if not self._buffer.startswith(GREETING):
                raise MalformedPacketError("this node has a cluster-secret and the peer has none")
            self._peer_nonce = bytes(self._buffer[len(GREETING) : size])
            del self._buffer[:size]
        return self.ready

    def _verify(self, packet: bytes, trailer: bytes) -> None:
        self._received += 1
        context = self._peer_nonce + self._nonce + bytes([not self._dialled])
        tags = (_tag(key, context, self._received, packet) for key in self._keys())
        if not any(hmac.compare_digest(tag, trailer) for tag in tags):
            raise MalformedPacketError("the peer did not prove that it knows the cluster-secret")


def _tag(key: bytes, context: bytes, number: int, packet: bytes) -> bytes:
    digest = hashlib.blake2b(context + number.to_bytes(8), key=key, digest_size=TAG_SIZE)
    digest.update(packet)
    return digest.digest()
