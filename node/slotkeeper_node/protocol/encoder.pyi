from collections.abc import Sequence

from slotkeeper_node.protocol.replies import Reply

class Broadcast:
    """A reply for many clients, which is encoded once for each protocol."""

    def __init__(self, reply: Reply) -> None: ...

def encode_reply(reply: Reply, protocol: int = 2) -> bytes: ...
def encode_request(words: Sequence[bytes | str | int]) -> bytes: ...
