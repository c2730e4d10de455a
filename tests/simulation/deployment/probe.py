"""Asks a node in its own process, so that no fault of the network can blind the simulator."""

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.flags import Origin
from slotkeeper_node.protocol.replies import Verbatim
from slotkeeper_node.store.hash import Hash

#: The fields of the workload's hashes: one whose deadline never comes, and one that soon expires.
LASTING, BRIEF = b"lasting", b"brief"
FAR_DEADLINE = 4_102_444_800_123


def ask(node, *words):
    client = Client(Origin.LOG, node.dispatcher.journal, node.store.databases[0])
    reply = node.dispatcher.replay(client, [str(word).encode() for word in words])
    client.close()
    return reply


def text_of(node, *words):
    reply = ask(node, *words)
    return (reply.text if isinstance(reply, Verbatim) else reply).decode()


def fields_of(node, *words):
    return dict(line.split(":", 1) for line in text_of(node, *words).splitlines() if ":" in line)


def contents_of(node):
    """Every key, with its list's items or its string. A hash stands for the value of its lasting field."""
    contents = {}
    for key, value in _values_of(node).items():
        if not isinstance(value, Hash):
            contents[key] = value if isinstance(value, bytes) else tuple(value.items())
        elif LASTING in value:
            intact = value.deadline(LASTING) == FAR_DEADLINE
            contents[key] = value.get(LASTING) if intact else b"a field with another deadline"
    return contents


def has_brief_fields(node):
    return any(isinstance(value, Hash) and BRIEF in value for value in _values_of(node).values())


def _values_of(node):
    db = node.store.databases[0]
    return {key: db.get(key, touch=False) for key in ask(node, "KEYS", "*")}
