"""A program that speaks for a busy node on the cluster bus. The node's watchdog starts it and ends it.

Its input is a brief, then one byte for each time that it should speak. It imports little, to start quickly.
"""

import asyncio
import json
import signal
import ssl
import sys
from contextlib import closing, suppress
from typing import NamedTuple

from slotkeeper_node.cluster.codec import MalformedPacketError
from slotkeeper_node.cluster.framing import NONCE_SIZE, Framing, SealedFraming
from slotkeeper_node.host import HOST

# In node timeouts. A command that never ends must cause a failover after all.
LONGEST_STALL = 100

_LONGEST_BRIEF = 16 * 1024 * 1024
_READ_SIZE = 4096


class Brief(NamedTuple):
    # This and the keys are in hexadecimal.
    packet: str
    keys: list[str]
    peers: list[tuple[str, int]]
    source: str
    tls: dict[str, object]
    node_timeout: float

    def encode(self) -> bytes:
        return json.dumps(self).encode() + b"\n"


async def _main() -> None:
    pulses = asyncio.StreamReader(_LONGEST_BRIEF)
    await asyncio.get_running_loop().connect_read_pipe(
        lambda: asyncio.StreamReaderProtocol(pulses), sys.stdin
    )
    await stand_in(pulses)


async def stand_in(pulses: asyncio.StreamReader) -> None:
    if not (line := await pulses.readline()).endswith(b"\n"):
        return
    brief = Brief(*json.loads(line))
    tls = _tls_context(brief)
    cues = [asyncio.Event() for _ in brief.peers]
    speakers = asyncio.gather(
        *(_speak(brief, tls, peer, cue) for peer, cue in zip(brief.peers, cues, strict=True))
    )
    with suppress(TimeoutError):
        async with asyncio.timeout(LONGEST_STALL * brief.node_timeout):
            while await pulses.read(_READ_SIZE):
                for cue in cues:
                    cue.set()
    speakers.cancel()
    with suppress(asyncio.CancelledError):
        await speakers


def _tls_context(brief: Brief) -> ssl.SSLContext | None:
    if not brief.tls:
        return None
    from slotkeeper_node.config.option import ConfigError
    from slotkeeper_node.tls import outgoing_context

    try:
        return outgoing_context(brief.tls)
    except ConfigError as error:
        sys.exit(f"slotkeeper-server: cannot speak for a busy node: {error}")


async def _speak(brief: Brief, tls: ssl.SSLContext | None, peer: tuple[str, int], cue: asyncio.Event) -> None:
    packet, source = bytes.fromhex(brief.packet), (brief.source, 0) if brief.source else None
    while await cue.wait():
        try:
            async with asyncio.timeout(brief.node_timeout / 2):
                reader, writer = await asyncio.open_connection(*peer, ssl=tls, local_addr=source)
            with closing(writer):
                async with asyncio.timeout(brief.node_timeout / 2):
                    framing = await _greet(brief, reader, writer)
                while await cue.wait() and not (reader.at_eof() or writer.is_closing()):
                    cue.clear()
                    writer.write(framing.wrap(packet))
                    await writer.drain()
        except (OSError, ValueError, MalformedPacketError):
            pass
        cue.clear()


async def _greet(brief: Brief, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> Framing:
    keys = list(map(bytes.fromhex, brief.keys))
    framing = SealedFraming(lambda: keys, HOST.entropy(NONCE_SIZE), dialled=True) if keys else Framing()
    writer.write(framing.opening())
    while not framing.ready:
        if not (data := await reader.read(_READ_SIZE)):
            raise ConnectionResetError
        list(framing.feed(data))
    return framing


if __name__ == "__main__":
    # Ctrl-C reaches the whole process group, and is meant for the node.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    asyncio.run(_main())
