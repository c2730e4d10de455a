"""HyperLogLogs: estimates of how many distinct elements were added."""

from math import ceil

from slotkeeper_node.commands.lookups import Reading
from slotkeeper_node.config.options.hyperloglog import HLL_SPARSE_MAX_BYTES
from slotkeeper_node.config.settings import Settings
from slotkeeper_node.dispatch.client import Client
from slotkeeper_node.dispatch.declaration import command
from slotkeeper_node.dispatch.keyspecs import Key, Keys
from slotkeeper_node.protocol.errors import CommandError, as_text
from slotkeeper_node.protocol.replies import OK, Reply
from slotkeeper_node.store.hyperloglog import HyperLogLog, add_in_place, estimate, union

_SELF_TEST_COUNTS = (1, 10, 100, 1000, 10_000, 100_000)
_SELF_TEST_TOLERANCE = 0.05  # six standard errors


class HyperLogLogCommands:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @command("write denyoom fast @hyperloglog", Key("RW insert"))
    def pfadd(self, client: Client, key: bytes, *elements: bytes) -> Reply:
        """Adds elements. Returns 1 if that changed the key."""
        if (risen := add_in_place(client.db, key, elements)) is not None:
            if risen:
                client.changed(key, "pfadd", risen)
            return min(risen, 1)
        stored = client.db.get_string(key)
        sketch = self._open(stored)
        if changes := sketch.add(elements) + (stored is None):
            sketch.forget_count()
            _store(client, key, sketch, "pfadd", changes)
        return min(changes, 1)

    @command("readonly may_replicate @hyperloglog", Keys("RW access"))
    def pfcount(self, client: Client, key: bytes, *others: bytes) -> Reply:
        """Estimates how many distinct elements the keys hold together."""
        if others:
            return estimate(union(self._open(client.db.get_string(each)) for each in (key, *others)))
        sketch = self._open(client.db.get_string(key))
        was_cached, count = sketch.count_is_cached, sketch.count()
        # The cache is part of the value, so a replica fills it only on its primary's word.
        if not was_cached and (client.db.access.replaying or not client.db.access.following):
            _store(client, key, sketch, None)
        return count

    @command("write denyoom @hyperloglog", Key("RW access insert"), Keys("RO access", 2))
    def pfmerge(self, client: Client, destination: bytes, *sources: bytes) -> Reply:
        """Adds the elements of the other keys to the first."""
        keys = dict.fromkeys((destination, *sources))
        with Reading(client):
            sketches = [self._open(client.db.get_string(key)) for key in keys]
        registers, merged = union(sketches), sketches[0]
        if any(sketch.dense for sketch in sketches):
            merged.make_dense()
        merged.raise_to(registers)
        merged.forget_count()
        _store(client, destination, merged, "pfadd")
        return OK

    @command("write denyoom admin @hyperloglog", Key("RW access", 2))
    def pfdebug(self, client: Client, subcommand: bytes, key: bytes) -> Reply:
        """Shows how a HyperLogLog is stored: GETREG, DECODE, ENCODING or TODENSE."""
        if (stored := client.db.get_string(key)) is None:
            raise CommandError("ERR The specified key does not exist")
        sketch = self._open(stored)
        match subcommand.upper():
            case b"ENCODING":
                return "dense" if sketch.dense else "sparse"
            case b"DECODE" if sketch.dense:
                raise CommandError("ERR HLL encoding is not sparse")
            case b"DECODE":
                return b" ".join(_describe_run(*run) for run in sketch.runs())
            case b"TODENSE" | b"GETREG" as name:
                if converted := not sketch.dense:
                    sketch.make_dense()
                    _store(client, key, sketch, None)
                return int(converted) if name == b"TODENSE" else list(sketch.registers())
        raise CommandError(f"ERR Unknown PFDEBUG subcommand '{as_text(subcommand)}'")

    @command("admin @hyperloglog")
    def pfselftest(self, _client: Client) -> Reply:
        """Checks that both encodings agree, and that their estimates are close."""
        sparse, dense, added = self._open(None), self._open(None), 0
        dense.make_dense()
        for count in _SELF_TEST_COUNTS:
            elements, added = [b"%d" % number for number in range(added, count)], count
            if sparse.add(elements) != dense.add(elements) or sparse.registers() != dense.registers():
                raise CommandError("ERR TESTFAILED dense/sparse disagree")
            if (error := abs(estimate(dense.registers()) - count)) > ceil(count * _SELF_TEST_TOLERANCE):
                raise CommandError(f"ERR TESTFAILED Too big error. card:{count} abserr:{error}")
        return OK

    def _open(self, stored: bytes | None) -> HyperLogLog:
        return HyperLogLog(stored, self._settings[HLL_SPARSE_MAX_BYTES])


def _store(client: Client, key: bytes, sketch: HyperLogLog, event: str | None, changes: int = 1) -> None:
    client.db.set(key, bytes(sketch), deadline=None, keep_deadline=True)
    client.changed(key, event, changes)


def _describe_run(value: int, length: int, size: int) -> bytes:
    return b"v:%d,%d" % (value, length) if value else b"%s:%d" % (b"z" if size == 1 else b"Z", length)
