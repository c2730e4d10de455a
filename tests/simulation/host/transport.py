"""What a program holds of a simulated connection."""

import asyncio
import errno
import socket

from tests.simulation.host.volume import failure

HIGH_WATER = 65536
READ_SIZE = 262144


class Transport(asyncio.Transport):
    """What the kernel has no room for waits here, and dies with the process."""

    def __init__(self, end):
        super().__init__({"socket": Socket(end), "sockname": end.address, "peername": end.peer.address})
        self._end = end
        self._loop = end.process.loop
        self._protocol = None
        self._unsent = bytearray()
        self._reading = True
        self._closing = self._gone = self._congested = self._saw_end = False
        end.holders.append(self)

    def start(self, factory):
        self._protocol = factory()
        self._protocol.connection_made(self)
        self.notify()
        return self._protocol

    def notify(self):
        self._loop.poll(self)

    def serve(self):
        end = self._end
        if self._gone or self._protocol is None:
            return
        if self._unsent:
            self._flush()
        if self._reading and not self._closing:
            if end.input:
                self._protocol.data_received(end.read(READ_SIZE))
                if end.input or end.ended or end.broken:
                    self.notify()
                return
            if end.ended and not (self._saw_end or end.broken):
                self._saw_end = True
                if not self._protocol.eof_received():
                    self.close()
        if end.broken and (self._reading or self._unsent):
            self._finish(failure(errno.ECONNRESET))

    def write(self, data):
        if not self._closing and self._end.process.may_act():
            self._unsent += data
            self._flush()
            if len(self._unsent) > HIGH_WATER and not self._congested:
                self._congested = True
                self._protocol.pause_writing()

    def _flush(self):
        end = self._end
        if end.broken:
            self.notify()
        elif (room := end.room) > 0 and self._unsent:
            end.send(bytes(self._unsent[:room]))
            del self._unsent[:room]
            if self._congested and len(self._unsent) <= HIGH_WATER // 4:
                self._congested = False
                self._loop.call_soon(self._resume_writing)
            if self._closing and not self._unsent:
                self._finish(None)

    def _resume_writing(self):
        if not (self._gone or self._congested):
            self._protocol.resume_writing()

    def get_write_buffer_size(self):
        return len(self._unsent)

    def pause_reading(self):
        self._reading = False

    def resume_reading(self):
        if not self._reading:
            self._reading = True
            self.notify()

    def is_closing(self):
        return self._closing

    def close(self):
        self._closing = True
        if not self._unsent:
            self._finish(None)

    def abort(self):
        self._finish(None)

    def _finish(self, error):
        if not self._gone:
            self._closing = self._gone = True
            self._unsent.clear()
            _let_go(self._end, self)
            self._loop.call_soon(self._protocol.connection_lost, error)


class Socket:
    """A transport's has no descriptor, so compiled code that writes to it falls back on the transport."""

    def __init__(self, end):
        self.end = end
        self._fd = -1

    @property
    def is_readable(self):
        return bool(self.end.input) or self.end.ended or self.end.broken

    def fileno(self):
        return self._fd

    def setsockopt(self, level, option, value):
        """Only keepalive has an effect here."""
        if (level, option) == (socket.IPPROTO_TCP, getattr(socket, "TCP_KEEPIDLE", None)):
            self.end.probe_every(value)

    def setblocking(self, _):
        """Nothing here blocks."""

    def dup(self):
        copy = Socket(self.end)
        copy._fd = self.end.process.describe(copy)
        self.end.holders.append(copy)
        return copy

    def notify(self):
        self.end.process.loop.readable(self._fd)

    def recv(self, size):
        if not self.is_readable:
            raise failure(errno.EAGAIN)
        if self.end.broken and not self.end.input:
            raise failure(errno.ECONNRESET)
        return self.end.read(size)

    def release(self):
        _let_go(self.end, self)

    def close(self, *_):
        if self.end.process.descriptors.pop(self._fd, None):
            self.release()

    def __enter__(self):
        return self

    __exit__ = close


def _let_go(end, holder):
    if holder in end.holders:
        end.holders.remove(holder)
    if not end.holders:
        end.close()
