"""One node's snapshot, which it sends as it would to a replica."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from typing import Self

from slotkeeper_operator.backup.survey import Report
from slotkeeper_operator.resp import pack
from slotkeeper_operator.spec import Engine
from slotkeeper_operator.wire import Command, Connection, RefusedError, UnreachableError, Wire

_LONGEST_SILENCE = 60.0
_READ_SIZE = 1024 * 1024
_MARKED = b"$EOF:"


class Snapshot:
    def __init__(self, source: Report, connection: Connection) -> None:
        self.source = source
        self._connection = connection

    @classmethod
    async def prepare(cls, wire: Wire, source: Report) -> Self:
        """Does all that can be done before writes are paused."""
        greeting: list[Command] = [("REPLCONF", "rdb-only", 1)]
        _, delay = await wire.call(source.address, "CONFIG", "GET", "repl-diskless-sync-delay")
        # Stock Redis would let that time pass first. A snapshot that goes through its disk starts at once.
        if source.node.engine is Engine.SLOTKEEPER or delay == b"0":
            greeting.append(("REPLCONF", "capa", "eof"))
        connection = await wire.open(source.address)
        try:
            await connection.pipeline(greeting)
            # Or Valkey 9 would keep to an old format, which cannot hold all values. Valkey 7 refuses it.
            if version := source.info.get("valkey_version"):
                await connection.attempt([("REPLCONF", "version", version)])
        except BaseException:
            connection.close()
            raise
        return cls(source, connection)

    async def start(self) -> int:
        """Returns once its contents are fixed, with the offset in the replication stream that they are at."""
        self._connection.writer.write(pack([("PSYNC", "?", -1)]))
        answer = await self._line()
        if not answer.startswith(b"+FULLRESYNC "):
            raise RefusedError(
                f"{self.source.address} gives no snapshot: {answer[1:].decode(errors='replace')}"
            )
        return int(answer.split()[2])

    async def pieces(self) -> AsyncIterator[bytes]:
        header = await self._line()
        if header.startswith(_MARKED):
            mark, held = header.removeprefix(_MARKED), b""
            while not (data := held + await self._read(_READ_SIZE)).endswith(mark):
                held = data[-len(mark) :]
                yield data[: -len(mark)]
            yield data[: -len(mark)]
        elif header.startswith(b"$"):
            left = int(header[1:])
            while left:
                left -= len(data := await self._read(min(left, _READ_SIZE)))
                yield data
        else:
            raise RefusedError(
                f"{self.source.address} gave its snapshot up: {header.decode(errors='replace')}"
            )

    def close(self) -> None:
        self._connection.close()

    async def _line(self) -> bytes:
        """Empty ones only show that the node is alive."""
        line = b"\n"
        with self._explained():
            while line == b"\n":
                line = await asyncio.wait_for(self._connection.reader.readuntil(b"\n"), _LONGEST_SILENCE)
        return line.strip()

    async def _read(self, most: int) -> bytes:
        with self._explained():
            async with asyncio.timeout(_LONGEST_SILENCE):
                if not (data := await self._connection.reader.read(most)):
                    raise EOFError
        return data

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError):
            raise UnreachableError(f"{self.source.address} stopped sending its snapshot") from None
