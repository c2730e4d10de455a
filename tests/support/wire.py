"""A bare RESP client that keeps every distinction that the wire makes."""

import socket
from dataclasses import dataclass


class Status(str):
    """A simple string. Bulk strings are bytes."""


class Members(list):
    pass


class Push(list):
    pass


class Map(list):
    """(key, value) pairs, in the order sent."""


@dataclass(frozen=True)
class Other:
    """A null array, big number or verbatim string, by its type byte."""

    kind: str
    text: bytes


NULL_ARRAY = Other("*", b"")


@dataclass(unsafe_hash=True)
class ReplyError(Exception):
    message: str


def encode(*words):
    parts = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(parts) + b"".join(b"$%d\r\n%b\r\n" % (len(part), part) for part in parts)


class Wire:
    """Calling it sends a command and returns the reply, raising an error reply as ReplyError."""

    def __init__(self, port, host="127.0.0.1", *, protocol=2, timeout=60, tls=None):
        self.socket = socket.create_connection((host, port), timeout=timeout)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname=host)
        self.stream = self.socket.makefile("rb")
        if protocol != 2:
            self("HELLO", protocol)

    def __call__(self, *words):
        reply = self.ask(*words)
        if isinstance(reply, ReplyError):
            raise reply
        return reply

    def ask(self, *words):
        """Returns an error reply instead of raising it."""
        self.send(*words)
        return self.read()

    def pipeline(self, commands):
        self.socket.sendall(b"".join(encode(*words) for words in commands))
        return [self.read() for _ in commands]

    def send(self, *words):
        self.socket.sendall(encode(*words))

    def info(self, *sections):
        """INFO's fields, as text."""
        reply = self("INFO", *sections)
        text = reply.text[4:] if isinstance(reply, Other) else reply
        return dict(line.split(":", 1) for line in text.decode().splitlines() if ":" in line)

    def read(self):
        line = self.stream.readline()
        if not line.endswith(b"\r\n"):
            raise ConnectionError("the server hung up")
        kind, text = chr(line[0]), line[1:-2]
        if kind in "$=":
            data = None if text == b"-1" else self.stream.read(int(text) + 2)[:-2]
            return data if kind == "$" else Other(kind, data)
        if kind in "*~>":
            items = {"*": list, "~": Members, ">": Push}[kind](self.read() for _ in range(int(text)))
            return NULL_ARRAY if text == b"-1" else items
        if kind in "%|":
            pairs = Map((self.read(), self.read()) for _ in range(int(text)))
            return pairs if kind == "%" else self.read()
        return _SCALARS[kind](text)

    def close(self):
        self.stream.close()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


_SCALARS = {
    "+": lambda text: Status(text.decode("latin-1")),
    "-": lambda text: ReplyError(text.decode("latin-1")),
    ":": int,
    ",": float,
    "#": lambda text: text == b"t",
    "_": lambda _: None,
    "(": lambda text: Other("(", text),
}
