"""How far a restore has come on one shard, kept on the shard itself.

It is a comment in a function library. So it is replicated and logged in order with the keys that it
speaks of, is lost only with them, and is neither counted nor evicted as a key would be.
"""

import re
from contextlib import suppress

from pydantic import ValidationError

from slotkeeper_operator.members import Address
from slotkeeper_operator.observe.replies import parse_pairs
from slotkeeper_operator.status import Section
from slotkeeper_operator.wire import Command, NodeError, Wire

#: Of the connections through which keys are loaded.
CLIENT_NAME = "slotkeeper-restore"
_LIBRARY = "slotkeeper_restore"
HEADER = f"#!lua name={_LIBRARY}\n"


class Checkpoint(Section):
    url: str
    #: Of the files, and of the slots that this shard was given.
    fingerprint: str
    #: The shard has its keys from this many of the files' bytes.
    loaded: int
    total: int
    #: In the whole cluster, once every shard has been counted.
    key_count: int | None = None

    def command(self) -> Command:
        # In hexadecimal, so that no URL can end the comment.
        code = f"{HEADER}-- {self.model_dump_json().encode().hex()}\n"
        return "FUNCTION", "LOAD", "REPLACE", code + f"redis.register_function('{_LIBRARY}', function() end)"


async def read(wire: Wire, address: Address) -> Checkpoint | None:
    for library in await wire.call(address, "FUNCTION", "LIST", "LIBRARYNAME", _LIBRARY, "WITHCODE"):
        comment = parse_pairs(library)["library_code"].splitlines()[1]
        with suppress(ValueError, ValidationError):
            return Checkpoint.model_validate_json(bytes.fromhex(comment[3:].decode()))
    return None


async def erase(wire: Wire, address: Address) -> None:
    """Ends the restore for good: a worker given up for dead finds keys and no checkpoint, and stops."""
    await wire.attempt(address, [("FUNCTION", "DELETE", _LIBRARY)])
    clients = await wire.call(address, "CLIENT", "LIST", "TYPE", "normal")
    workers = re.findall(rb"(?m)^id=(\d+) .* name=%b " % CLIENT_NAME.encode(), clients)
    await wire.pipeline(address, [("CLIENT", "KILL", "ID", worker) for worker in workers])
    if await read(wire, address):
        raise NodeError(f"{address} is still being written to")
    options = parse_pairs(await wire.call(address, "CONFIG", "GET", "save", "appendonly"))
    if options["save"] and options["appendonly"] == "no":
        # Or a restart would bring it back.
        await wire.attempt(address, [("BGSAVE", "SCHEDULE")])
