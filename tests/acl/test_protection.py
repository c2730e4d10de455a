"""Protected mode, and commands that are kept from clients."""

import socket


def first_reply_from_another_address(server, request):
    with socket.create_connection(
        ("127.0.0.1", server.port), 60, source_address=("127.0.0.2", 0)
    ) as connection:
        connection.sendall(request)
        return connection.recv(200)


def test_protected_mode_and_local_only_commands(servers):
    server = servers.start(enable_debug_command="local", enable_protected_configs="local")
    assert first_reply_from_another_address(server, b"").startswith(b"-DENIED")
    server("CONFIG", "SET", "protected-mode", "no")
    for request, refusal in {
        "DEBUG SLEEP 0": b"not allowed",
        "CONFIG SET dir .": b"protected config",
    }.items():
        assert refusal in first_reply_from_another_address(server, request.encode() + b"\n")
        assert server(*request.split()) == "OK"
    server("CONFIG", "SET", "protected-mode", "yes", "requirepass", "pw")
    assert first_reply_from_another_address(server, b"AUTH pw\n") == b"+OK\r\n"


def test_commands_can_be_renamed_and_removed(servers, tmp_path):
    file = tmp_path / "redis.conf"
    file.write_text(
        'rename-command FLUSHALL ""\nrename-command config hidden\nuser app on nopass +@all -flushall'
    )
    server = servers.start(config=file)
    assert server("HIDDEN", "GET", "hz") == [b"hz", b"10"]
    for words in (["FLUSHALL"], ["CONFIG", "GET", "hz"]):
        assert server.wire.ask(*words).message.startswith("ERR unknown command")
