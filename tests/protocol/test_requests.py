import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotkeeper_node.protocol.encoder import encode_request
from slotkeeper_node.protocol.errors import ProtocolError
from slotkeeper_node.protocol.requests import RequestParser


def parse(chunks, parser=None):
    parser = parser or RequestParser()
    requests = []
    for chunk in chunks:
        parser.feed(chunk)
        requests += iter(parser.next_request, None)
    return requests


def bytewise(data):
    return [data[index : index + 1] for index in range(len(data))]


@given(st.lists(st.lists(st.binary(max_size=40), min_size=1, max_size=5), max_size=5), st.integers(1, 50))
def test_requests_survive_any_cutting(requests, size):
    stream = b"".join(map(encode_request, requests))
    parser = RequestParser()
    assert parse([stream[start : start + size] for start in range(0, len(stream), size)], parser) == requests
    assert (parser.consumed, parser.backlog()) == (len(stream), 0)


@pytest.mark.parametrize("cut", [lambda data: [data], bytewise])
def test_inline_requests_mix_with_empty_and_ordinary_ones(cut):
    stream = b'PING\r\n\r\n*0\r\n*-1\r\nSET k "a b\\x41"\n*1\r\n$4\r\nPING\r\n'
    assert parse(cut(stream)) == [[b"PING"], [b"SET", b"k", b"a bA"], [b"PING"]]


@pytest.mark.parametrize(
    ("stream", "complaint"),
    [
        (b"*x\r\n", "invalid multibulk length"),
        (b"*3000000000\r\n", "invalid multibulk length"),
        (b"*1\r\n:1\r\n", "expected '\\$', got ':'"),
        (b"*1\r\n$-1\r\n", "invalid bulk length"),
        (b"*1\r\n$536870913\r\n", "invalid bulk length"),
        (b'SET "k\r\n', "unbalanced quotes"),
        (b"POST / HTTP/1.1\r\n", "not an HTTP server"),
        pytest.param(b"a" * 70_000, "too big inline request", id="long-inline"),
        pytest.param(b"*" + b"1" * 70_000, "too big mbulk count string", id="long-count"),
        pytest.param(b"*1\r\n$" + b"1" * 70_000, "too big bulk count string", id="long-length"),
    ],
)
def test_malformed_input_names_its_fault(stream, complaint):
    with pytest.raises(ProtocolError, match=complaint):
        parse([stream])


@pytest.mark.parametrize("stream", [b"*11\r\n", b"*1\r\n$16385\r\n"])
def test_large_requests_need_a_login(stream):
    assert parse([stream]) == []
    parser = RequestParser()
    parser.authenticated = False
    with pytest.raises(ProtocolError, match="unauthenticated"):
        parse([stream], parser)


def test_a_declared_length_holds_no_memory():
    parser = RequestParser()
    parse([b"*2000000000\r\n$500000000\r\nabc"], parser)
    assert parser.backlog() < 100
