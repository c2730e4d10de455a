"""Asks a node in its own process, so that no fault of the network can blind the simulator."""

from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.flags import Origin
from slotkeeper_node.protocol.replies import Verbatim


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
    """Every key, with its list's items or its string."""
    db = node.store.databases[0]
    values = {key: db.get(key, touch=False) for key in ask(node, "KEYS", "*")}
    return {key: value if isinstance(value, bytes) else tuple(value.items()) for key, value in values.items()}
