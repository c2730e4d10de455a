from random import Random

import pytest

from slotkeeper_node.cluster import codec, slots
from slotkeeper_node.cluster import messages as m
from slotkeeper_node.cluster.framing import NONCE_SIZE, Framing, SealedFraming, derive_key
from slotkeeper_node.config.external_address import ExternalAddress
from tests.fuzz.bus import lighten

ONE, OTHER = "a" * 40, "b" * 40
ADDRESS = m.Address("2001:db8::1", 6379, 16379, 6380)
HEADER = m.Header(
    ONE, ADDRESS, m.Flag.REPLICA, OTHER, 9, 7, slots.span(3, 900), 55, True, m.Stamp(1, 2, 3, 4)
)
GOSSIP = [m.Rumour(OTHER, ADDRESS, m.Flag.SUSPECTED, 1, 2)]
BODIES = [
    m.Ping(GOSSIP),
    m.Pong([], "exactly8"),
    m.Meet(GOSSIP * 3, "node.example"),
    m.Ping([], "node.example", ONE, (m.Ban(OTHER, 60), m.Ban(ONE, 0))),
    m.Fail(OTHER),
    m.Publish(b"channel", b"\0\r\n"),
    m.ShardPublish(b"", b""),
    m.VoteRequest(),
    m.Vote(),
    m.Update(4, OTHER, slots.ALL_SLOTS),
    m.PauseRequest(),
    m.VoteRefused(),
    m.HandoverRequest(),
    m.Reign(OTHER, 1, 2),
    m.Verdict(OTHER, 1, True),
    m.Exposed(ExternalAddress("node.example", 30001)),
    m.Revoke(OTHER, 1, 2),
    m.Revoked(OTHER, 1),
]
PACKETS = [codec.encode(m.Message(HEADER, body)) for body in BODIES]


def with_payload(packet, payload):
    return (
        packet[:4] + (codec.HEADER_SIZE + len(payload)).to_bytes(4) + packet[8 : codec.HEADER_SIZE] + payload
    )


@pytest.mark.parametrize("body", BODIES, ids=lambda body: type(body).__name__)
def test_every_message_survives_the_wire_and_no_cut_or_padded_one_does(body):
    message = m.Message(HEADER._replace(paused=True, forced=True), body)
    packet = codec.encode(message)
    assert codec.decode(packet) == message
    payload = packet[codec.HEADER_SIZE :]
    for wrong in [payload[:size] for size in range(len(payload))] + [payload + b"\0"]:
        with pytest.raises(codec.MalformedPacketError):
            codec.decode(with_payload(packet, wrong))


@pytest.mark.parametrize("host", ["a.example", "192.0.2.1", "2001:db8::1", "::", "x" * 255, None])
def test_an_external_address_survives_the_wire(host):
    message = m.Message(HEADER, m.Exposed(host and ExternalAddress(host, 65535)))
    assert codec.decode(codec.encode(message)) == message


@pytest.mark.parametrize(
    "address",
    [
        *((host, 1) for host in ("", "a b", "a\n", "a,b", "a@1", "a:b", "é", "x" * 256, "::1%a b", "a\0")),
        *(("a", port) for port in (0, 65536, -1, "", "1\n", "9" * 5000)),
    ],
    ids=lambda address: ascii(address)[:20],
)
def test_an_external_address_that_could_be_read_as_syntax_is_refused(address):
    with pytest.raises(codec.MalformedPacketError, match="external address"):
        codec.decode(codec.encode(m.Message(HEADER, m.Exposed(ExternalAddress(*address)))))


def test_what_later_versions_may_add_is_skipped():
    extension = (16).to_bytes(4) + (4).to_bytes(2) + bytes(10)
    ping = bytearray(with_payload(codec.encode(m.Message(HEADER, m.Ping([]))), extension))
    ping[2215], ping[2253] = 1, 4
    assert codec.decode(bytes(ping)).body == m.Ping([])
    assert codec.decode(PACKETS[0][:13] + b"\x63" + PACKETS[0][14:]).body == m.Unknown()
    assert codec.decode(PACKETS[-1].replace(b"slotkeep", b"anothers")).body == m.Unknown()


@pytest.mark.parametrize(
    "body", [m.Publish(b"channel", b"text"), m.ShardPublish(b"", b""), m.Vote()], ids=repr
)
def test_of_valkeys_light_packets_only_publications_are_read(body):
    packet, framing = lighten(codec.encode(m.Message(HEADER, body))), Framing()
    assert [whole for byte in packet for whole in framing.feed(bytes([byte]))] == [packet]
    assert codec.decode_light(packet) == (body if isinstance(body, m.Publish) else m.Unknown())


def test_a_shard_id_that_could_be_read_as_syntax_is_refused():
    with pytest.raises(codec.MalformedPacketError):
        codec.decode(codec.encode(m.Message(HEADER, m.Ping([], shard_id=" " * 40))))


@pytest.mark.parametrize("piece", [1, 1000, 10**6])
def test_a_stream_is_cut_into_the_same_packets_however_it_arrives(piece):
    framing, stream = Framing(), b"".join(PACKETS)
    pieces = [stream[start : start + piece] for start in range(0, len(stream), piece)]
    assert [packet for data in pieces for packet in framing.feed(data)] == PACKETS


def sealed_pair(dialler_secrets, acceptor_secrets, seed=0):
    def end(secrets, dialled):
        keys = [derive_key(secret) for secret in secrets]
        return SealedFraming(lambda: keys, Random(seed + dialled).randbytes(NONCE_SIZE), dialled=dialled)

    dialler, acceptor = end(dialler_secrets, True), end(acceptor_secrets, False)
    assert not [*dialler.feed(acceptor.opening()), *acceptor.feed(dialler.opening())]
    return dialler, acceptor


def test_any_listed_secret_verifies():
    dialler, acceptor = sealed_pair([b"new", b"old"], [b"old", b"new"])
    assert list(acceptor.feed(b"".join(map(dialler.wrap, PACKETS)))) == PACKETS
    assert list(dialler.feed(acceptor.wrap(PACKETS[0]))) == PACKETS[:1]


@pytest.mark.parametrize("trick", ["wrong secret", "altered", "repeated", "reflected", "from another link"])
def test_a_sealed_link_takes_only_what_its_peer_sent(trick):
    dialler, acceptor = sealed_pair([b"guess" if trick == "wrong secret" else b"secret"], [b"secret"])
    sealed = dialler.wrap(PACKETS[0])
    data = {
        "wrong secret": sealed,
        "altered": sealed.replace(ONE.encode(), OTHER.encode()),
        "repeated": sealed * 2,
        "reflected": acceptor.wrap(PACKETS[0]),
        "from another link": sealed_pair([b"secret"], [b"secret"], seed=5)[0].wrap(PACKETS[0]),
    }[trick]
    with pytest.raises(codec.MalformedPacketError, match="did not prove"):
        list(acceptor.feed(data))
