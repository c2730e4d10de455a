"""The request parser."""

import random

from slotkeeper_node.protocol.encoder import encode_request
from slotkeeper_node.protocol.errors import ProtocolError
from slotkeeper_node.protocol.requests import RequestParser

QUICK_CASES = 3000
WORDS = [b"SET", b"key", b"", b"\r\n", b"*1", b"$3", b"\x00\xff", b"x" * 300]
INLINE = [b"PING\r\n", b"\r\n", b"\n", b"SET \"a\\x41 b\" 'c'\r\n", b"*0\r\n", b"*-1\r\n"]


def parse(data, piece_size, authenticated=True):
    parser = RequestParser(max_bulk_length=2**31)
    parser.authenticated = authenticated
    requests = []
    try:
        for start in range(0, len(data), piece_size):
            parser.feed(data[start : start + piece_size])
            requests += iter(parser.next_request, None)
    except ProtocolError as error:
        return requests, str(error)
    assert parser.consumed <= len(data)
    return requests, None


def check(data):
    """The outcome does not depend on how the bytes are cut into reads, and requests survive re-encoding."""
    authenticated = len(data) % 4 > 0
    requests, error = parse(data, len(data) + 1, authenticated)
    assert parse(data, 1, authenticated) == parse(data, 7, authenticated) == (requests, error)
    assert parse(b"".join(map(encode_request, requests)), 64) == (requests, None)
    return error is None


def samples(seed, count):
    rng = random.Random(seed)
    for _ in range(count):
        requests = [encode_request(rng.choices(WORDS, k=rng.randint(1, 4))) for _ in range(rng.randint(1, 3))]
        requests += rng.choices(INLINE, k=rng.randint(0, 2))
        yield b"".join(rng.sample(requests, len(requests)))
