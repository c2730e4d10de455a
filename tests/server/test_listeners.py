"""Ports and Unix sockets."""

import socket

import pytest

from tests.support.ports import free_port
from tests.support.waiting import wait_until
from tests.support.wire import ReplyError


def test_a_busy_port_stops_the_start_with_one_line(servers):
    second = servers.new(port=servers.start().port).launch()
    assert second.wait_exit() == 1
    assert f"Could not listen on 127.0.0.1:{second.port}: Address already in use. Stop what" in second.log


def test_the_port_can_change_and_a_busy_one_is_refused(servers):
    server, other = servers.start(), servers.start()
    with pytest.raises(ReplyError, match="Address already in use"):
        server("CONFIG", "SET", "port", other.port)
    assert server.connect()("PING") == "PONG"
    server.port = free_port()
    server("CONFIG", "SET", "port", server.port)
    assert server.connect()("PING") == "PONG"


def test_a_unix_socket_serves_and_is_removed_at_exit(servers, monkeypatch):
    server = servers.start(unixsocket="node.sock", unixsocketperm=700)
    monkeypatch.chdir(server.folder)
    with socket.socket(socket.AF_UNIX) as client:
        client.connect("node.sock")
        client.sendall(b"PING\r\n")
        assert client.recv(100) == b"+PONG\r\n"
    assert (server.folder / "node.sock").stat().st_mode & 0o777 == 0o700
    assert server.stop() == 0
    assert not (server.folder / "node.sock").exists()


def test_a_port_that_is_taken_undoes_the_whole_config_set(servers, node):
    server = servers.start()
    with pytest.raises(ReplyError, match=r"'port'.*Address already in use"):
        server("CONFIG", "SET", "hz", 50, "port", node.port)
    assert server.connect()("CONFIG", "GET", "hz") == [b"hz", b"10"]


def test_a_node_that_listens_nowhere_says_so(servers):
    server = servers.new(port=0).launch()
    wait_until(lambda: "No client can connect" in server.log, "the warning")
