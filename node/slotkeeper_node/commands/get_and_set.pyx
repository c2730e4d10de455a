# cython: binding=True
"""GET and SET. They are most of all traffic, so they alone are compiled. SET's options are in `strings`."""

from slotkeeper_node.dispatch.client cimport Client

from slotkeeper_node.commands.strings import keys_of_set, set_with_options
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key
from slotkeeper_node.protocol import replies

cdef object OK = replies.OK


@command("readonly fast @string", Key("RO access"))
def get(Client client not None, bytes key not None):
    """Reads a string."""
    return client.db.get_string(key)


@command("write denyoom @string", Key("RW access update variable_flags"), find_keys=keys_of_set)
def set_(Client client not None, bytes key not None, value, *words):
    """Stores a string in place of whatever the key held."""
    if words:
        return set_with_options(client, key, value, words)
    client.db.set(key, value)
    client.changed(key, "set")
    return OK
