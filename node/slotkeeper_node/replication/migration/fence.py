"""Keeps a MIGRATE that was given up, or sent by a deposed primary, from overwriting a newer copy."""

from slotkeeper_node.dispatch.client import Client

FENCE_OPTION = b"slotkeeper-migration"

_LONGEST_TOKEN = 128


class Fence:
    """A source opens each connection with `shard:attempt`, and waits for the answer before it sends keys.

    That closes the connections of the shard's other attempts, along with whatever they still carry.
    """

    def __init__(self) -> None:
        self._tokens: dict[Client, tuple[bytes, bytes]] = {}

    def admit(self, client: Client, token: bytes) -> None:
        shard, _, attempt = token[:_LONGEST_TOKEN].partition(b":")
        self._tokens[client] = shard, attempt
        client.on_close(self._tokens.pop)
        for other, (its_shard, its_attempt) in list(self._tokens.items()):
            if its_shard == shard and its_attempt != attempt:
                other.close()
