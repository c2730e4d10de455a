"""A connection's requests, its replies and its limits."""

import socket
from contextlib import suppress
from unittest.mock import Mock

import pytest

from slotkeeper_node.config.options.network import TIMEOUT
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.clients import Clients
from tests.support.servers import ENGINES
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError, encode


def hung_up(wire):
    try:
        return wire.stream.read() is not None
    except ConnectionResetError:
        return True


def test_a_protocol_error_is_reported_after_earlier_replies(db):
    db.socket.sendall(b"PING\r\n*1\r\n$x\r\nPING\r\n")
    assert db.stream.read() == b"+PONG\r\n-ERR Protocol error: invalid bulk length\r\n"


def test_nothing_runs_after_quit(db, node):
    db.socket.sendall(b"QUIT\r\nSET k v\r\n")
    assert db.stream.read() == b"+OK\r\n"
    assert node("EXISTS", "k") == 0


def test_the_body_of_an_http_request_never_runs(db, node):
    db.socket.sendall(b"POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET k v\r\n")
    assert hung_up(db)
    assert node("EXISTS", "k") == 0


def test_a_line_break_in_a_command_name_stays_inside_the_error(db):
    assert "'a  +OK'" in db.ask("a\r\n+OK").message
    assert db("PING") == "PONG"


def test_a_long_pipeline_runs_whole_though_the_client_stops_sending(db):
    db.socket.sendall(encode("INCR", "n") * 20_000)
    db.socket.shutdown(socket.SHUT_WR)
    assert db.stream.read().splitlines() == [b":%d" % number for number in range(1, 20_001)]


def test_large_replies_keep_their_order_for_a_slow_reader(db):
    values = [bytes([number]) * 3_000_000 for number in range(5)]
    db.pipeline([("SET", number, value) for number, value in enumerate(values)])
    replies = db.pipeline([command for number in range(5) for command in (("GET", number), ("PING",))])
    assert replies == [reply for value in values for reply in (value, "PONG")]


def test_clients_beyond_maxclients_are_refused(servers):
    server = servers.start()
    server("CONFIG", "SET", "maxclients", 1)
    assert server.connect().read() == ReplyError("ERR max number of clients reached")


def test_an_idle_client_is_closed_and_a_blocked_one_is_not(servers):
    server = servers.start()
    blocked, idle = server.connect(), server.connect()
    blocked.send("BLPOP", "list", 0)
    wait_until(lambda: server.info("clients")["blocked_clients"] == "1")
    idle("CONFIG", "SET", "timeout", 1)
    assert hung_up(idle)
    server.connect()("RPUSH", "list", "x")
    assert blocked.read() == [b"list", b"x"]


@pytest.mark.parametrize(
    ("option", "requests"),
    [
        ({"client_query_buffer_limit": "1mb"}, b"*2\r\n$4\r\nECHO\r\n$9000000\r\n" + b"x" * 2_000_000),
        ({"client_query_buffer_limit": "1mb"}, b"*9000000\r\n" + b"$0\r\n\r\n" * 50_000),
        ({"client_query_buffer_limit": "1mb"}, encode("MULTI") + encode("ECHO", "x" * 100_000) * 20),
        ({"client_output_buffer_limit": ["normal", "1mb", 0, 0]}, encode("GET", "big") * 100),
        ({"client_output_buffer_limit": ["normal", 0, "1mb", 1]}, encode("GET", "big") * 100),
        ({"maxmemory_clients": "2mb"}, encode("GET", "big") * 100),
    ],
    ids=["long-word", "many-words", "long-transaction", "hard-output", "soft-output", "all-clients"],
)
def test_a_client_that_hoards_memory_is_closed(servers, option, requests):
    server = servers.start(**option)
    server("SET", "big", "x" * 500_000)
    hoarder = server.connect()
    hoarder("PING")
    with suppress(ConnectionError):
        hoarder.socket.sendall(requests)
    wait_until(lambda: server.info("clients")["connected_clients"] == "1", "the hoarder to be closed")
    assert server("STRLEN", "big") == 500_000


def test_a_client_that_stops_sending_still_gets_a_reply_that_waited_for_the_disk(servers):
    client = servers.start(appendonly=True, appendfsync="always").connect()
    client.send("SET", "k", "v")
    client.socket.shutdown(socket.SHUT_WR)
    assert client.stream.read() == b"+OK\r\n"


def send_all_and_read(wire, *requests):
    wire.socket.sendall(b"".join(encode(*request) for request in requests))
    wire.socket.shutdown(socket.SHUT_WR)
    return wire.stream.read()


@pytest.mark.parametrize("engine", ENGINES)
def test_what_a_client_sent_before_it_stopped_sending_is_carried_out(servers, engine):
    server = servers.start(engine)
    server("RPUSH", "list", *range(50_000))
    requests = [("RESTORE", "copy", 0, server("DUMP", "list")), ("SAVE",), *[("INCR", "n")] * 5000]
    replies = send_all_and_read(server.connect(), *requests).splitlines()
    assert replies == [b"+OK", b"+OK", *(b":%d" % number for number in range(1, 5001))]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("wait", ["BLPOP list 0", "WAIT 1 0", "CLIENT PAUSE 600000 WRITE"])
def test_a_client_that_stops_sending_does_not_wait_on_others(servers, engine, wait):
    server = servers.start(engine)
    replies = send_all_and_read(server.connect(), ("SAVE",), wait.split(), ("SET", "k", 1))
    assert replies == b"+OK\r\n" * (2 if "PAUSE" in wait else 1)
    server("CLIENT", "UNPAUSE")
    assert server("EXISTS", "k") == 0


@pytest.mark.parametrize("buffer", ["input_size", "output_size"])
def test_a_client_is_not_idle_while_its_buffers_move(monkeypatch, buffer):
    connection = Mock(input_size=0, output_size=0, suspension=None, id=1, **{"has.return_value": False})
    monkeypatch.setattr(Clients, "connections", lambda _: [connection])
    clients = Clients(Settings({TIMEOUT: 600}), None, Mock(), None)
    for size, closes in ((100, False), (200, False), (200, True)):
        connection.configure_mock(last_active=0, **{buffer: size})
        clients.sweep()
        assert connection.close.called == closes
