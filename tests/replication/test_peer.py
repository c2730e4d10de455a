import socket
import struct

import uvloop

from slotkeeper_node.server.peer import Peer


async def reset_with_unread_input(listener):
    peer, received = await Peer.connect(*listener.getsockname(), timeout=60), bytearray()
    peer.divert(received.extend)
    peer.transport.pause_reading()
    with listener.accept()[0] as far_end:
        far_end.sendall(b"the last writes")
        far_end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.send("REPLCONF", "ACK", 0)
    await peer.wait_closed()
    return peer.hung_up, received


def test_what_arrived_before_a_reset_is_read_although_a_write_failed_first():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        assert uvloop.run(reset_with_unread_input(listener)) == (True, b"the last writes")
