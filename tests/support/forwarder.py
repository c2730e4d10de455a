"""A TCP forwarder on loopback, like a sidecar or docker-proxy in front of a port."""

import socket
import threading
from contextlib import suppress

from tests.support.ports import free_port

# A bus message names its sender within this many bytes. Further on, its gossip names others.
_OPENING_SIZE = 80


class Forwarder:
    def __init__(self, target):
        self.port = free_port()
        self._target = target
        self._sockets = []
        self._acceptor = None
        # The first bytes that came through each socket's connection.
        self._openings = {}

    def target(self):
        return self._target

    def start(self):
        listener = socket.create_server(("127.0.0.1", self.port))
        self._sockets.insert(0, listener)
        self._acceptor = threading.Thread(target=self._accept, args=[listener], daemon=True)
        self._acceptor.start()

    def stop(self, sparing=None):
        """Refuses new connections, and closes all but those whose first bytes contain `sparing`."""
        for each in self._sockets[:1]:
            _hang_up(each)
            self._acceptor.join()
        spared = [each for each in self._sockets if sparing and sparing in self._openings.get(each, b"")]
        for each in self._sockets:
            if each not in spared:
                _hang_up(each)
                each.close()
        self._sockets = spared

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def _accept(self, listener):
        with suppress(OSError):
            while near := listener.accept()[0]:
                self._sockets.append(near)
                try:
                    self._sockets.append(far := socket.create_connection(("127.0.0.1", self.target())))
                except OSError:
                    _hang_up(near)
                    continue
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                self._openings[sink] = self._openings.setdefault(source, data[:_OPENING_SIZE])
                sink.sendall(data)
        _hang_up(sink)


def _hang_up(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
