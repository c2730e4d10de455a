"""Which key goes next when memory is short."""

from collections.abc import Sequence

from slotkeeper_node.host import HOST
from slotkeeper_node.store.database import Database


def choose_victim(databases: Sequence[Database], policy: str, samples: int) -> tuple[Database, bytes] | None:
    """None if the policy, a value of maxmemory-policy, allows no key to go."""
    scope, _, order = policy.partition("-")
    if not order:
        return None
    best: tuple[float, bytes, Database] | None = None
    db: Database
    for db in databases:
        candidate = _candidate(db, order, scope == "volatile", samples) if len(db) else None
        if candidate and (best is None or candidate[0] < best[0]):
            best = (*candidate, db)
    return best and (best[2], best[1])


def _candidate(db: Database, order: str, volatile_only: bool, samples: int) -> tuple[float, bytes] | None:
    """A key after its rank. The lowest rank goes first."""
    if order == "ttl":
        return db.soonest_to_expire()
    if order == "random":
        drawn = db.coldest(1, volatile_only)
        return drawn and (HOST.random.random(), drawn[1])
    return db.coldest(samples, volatile_only)
