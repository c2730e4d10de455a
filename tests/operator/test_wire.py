import asyncio
import ssl

import pytest

from slotkeeper_operator.members import Address
from slotkeeper_operator.observe.replies import parse_info
from slotkeeper_operator.resp import ErrorReply, ProtocolError, Replies
from slotkeeper_operator.spec import Spec
from slotkeeper_operator.spec.credentials import OPERATOR_USER, Certificate, Credentials
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.wire import RefusedError, UnreachableError, Wire
from tests.local.support import make_certificate

STREAM = b"+OK\r\n-ERR no\r\n:-7\r\n$4\r\na\r\nb\r\n$0\r\n\r\n$-1\r\n*-1\r\n*2\r\n*0\r\n*1\r\n:1\r\n"
REPLIES = [b"OK", ErrorReply("ERR no"), -7, b"a\r\nb", b"", None, None, [[], [1]]]


@pytest.mark.parametrize("size", [1, 5, len(STREAM)])
def test_replies_are_read_however_they_are_cut(size):
    stream, replies = Replies(), []
    for start in range(0, len(STREAM), size):
        replies += stream.after(STREAM[start : start + size])
    assert replies == REPLIES


@pytest.mark.parametrize("text", [b"HTTP/1.1 400\r\n", b"$many\r\n", b"*1\r\n" * 10_000])
def test_what_is_not_resp_is_refused(text):
    with pytest.raises(ProtocolError):
        Replies().after(text)


@pytest.fixture
def node(servers, needs_redis):
    node = servers.start("redis")
    password = Credentials(("key",)).derived(OPERATOR_USER)[0]
    node("ACL", "SETUSER", OPERATOR_USER, "on", f">{password}", "~*", "+@all")
    return node


def talk(node, conversation, keys=("key",)):
    async def run():
        wire = Wire()
        wire.use(Settings(Spec(), Credentials(keys)))
        try:
            return await conversation(wire, Address("127.0.0.1", node.port))
        finally:
            wire.close()

    return asyncio.run(run())


def test_a_pipeline_carries_any_bytes_and_goes_on_after_a_refusal(node):
    value = bytes(range(256)) * 5000
    commands = [("SET", "é", value), ("INCR", "é"), ("GET", "é")]
    done, refusal, read = talk(node, lambda wire, address: wire.attempt(address, commands))
    assert (done, read) == (b"OK", value)
    assert isinstance(refusal, RefusedError)
    assert str(refusal) == "value is not an integer or out of range"


def test_each_key_is_tried_at_the_login(node):
    assert talk(node, lambda wire, address: wire.call(address, "PING"), keys=("new", "key")) == b"PONG"
    with pytest.raises(UnreachableError, match="refuses this cluster's credentials"):
        talk(node, lambda wire, address: wire.call(address, "PING"), keys=("new",))


@pytest.mark.parametrize("pooled", [False, True])
def test_what_is_meant_for_one_process_reaches_no_other(node, pooled):
    async def conversation(wire, address):
        if pooled:
            await wire.call(address, "PING")
        with wire.confined_to({address: "an earlier run"}), pytest.raises(UnreachableError, match="another"):
            await wire.call(address, "INCR", "n")
        run_id = parse_info(node("INFO", "server"))["run_id"]
        with wire.confined_to({address: run_id}):
            return await wire.call(address, "INCR", "n")

    assert talk(node, conversation) == 1


def test_a_late_reply_is_never_taken_for_the_next_commands(node):
    async def conversation(wire, address):
        await wire.call(address, "PING")
        with pytest.raises(UnreachableError, match="no answer from"):
            await wire.call(address, "BLPOP", "list", 0, timeout=0.05)
        node("RPUSH", "list", "late")
        return await wire.call(address, "PING")

    assert talk(node, conversation) == b"PONG"


def test_a_damaged_authority_does_not_outlast_its_repair(tmp_path):
    sound = make_certificate(tmp_path, "node")["ca.crt"]
    damaged = sound.replace("\nM", "\n!", 1)
    served = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    served.load_cert_chain(tmp_path / "node.crt", tmp_path / "node.key")

    def settings(authority):
        spec = Spec.model_validate({"tls": {"secretName": "any"}})
        return Settings(spec, Credentials(("key",), certificate=Certificate(authority, "", "")))

    async def run():
        async with await asyncio.start_server(
            lambda _, writer: writer.close(), "127.0.0.1", 0, ssl=served
        ) as server:
            wire, address = Wire(), Address(*server.sockets[0].getsockname())
            wire.use(settings(damaged))
            with pytest.raises(UnreachableError, match="certificate verify failed"):
                await wire.served_certificate(address)
            wire.use(settings(f"# Autorité\n{sound}"))
            assert await wire.served_certificate(address) == ssl.PEM_cert_to_DER_cert(sound)

    asyncio.run(run())
