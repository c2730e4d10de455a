"""Where a client falls short of the matrix's rules, as it does on stock Redis. See docs/clients.md."""

import re
from typing import NamedTuple

#: These run a second time, as NAME+tuned, with the setting that helps.
TUNED = {
    "cluster": ("valkey-glide", "go-redis", "Lettuce", "redis-rs"),
    "sentinel": ("rueidis", "Jedis"),
    "replication": ("rueidis", "Jedis"),
}

#: The application, mode and change after which a subscription stays with a dead node.
DEAF = ("redis-rs", "cluster", "kill for good")


class Shortfall(NamedTuple):
    names: str
    modes: str
    #: A pattern for the start of `KIND: error CAUSE`.
    error: str


_ONE_PRIMARY = "sentinel replication"

# A handover outside cluster mode closes connections, and these do not send an unanswered write again.
_IN_HANDOVERS = [
    Shortfall("redis-py redis-py-asyncio", "sentinel", r".*ConnectionError"),
    Shortfall("valkey-glide", "replication", r".*ConnectionError"),
    Shortfall("ioredis", _ONE_PRIMARY, r"transaction: .*aborted due to connection close"),
    Shortfall("node-redis", "replication", r".*(Socket closed unexpectedly|ECONNRESET|EPIPE)"),
    Shortfall("go-redis", "sentinel", r".*use of closed network connection"),
    Shortfall("go-redis", _ONE_PRIMARY, r"transaction: .*EOF"),
    Shortfall("rueidis", _ONE_PRIMARY, r".*(EOF|connection reset|broken pipe|client is closing)"),
    Shortfall("rueidis rueidis+tuned", "sentinel", r".*(READONLY|EXECABORT)"),
    Shortfall("Jedis", _ONE_PRIMARY, r".*JedisConnectionException"),
    Shortfall("Jedis+tuned", _ONE_PRIMARY, r"transaction: .*JedisConnectionException"),
    Shortfall("Lettuce", _ONE_PRIMARY, r"transaction: .*EXEC without MULTI"),
    # A request that arrives as the connection closes makes that a reset, after which they do not retry.
    Shortfall("Lettuce go-redis", _ONE_PRIMARY, r".*[Cc]onnection reset"),
    Shortfall("redis-rs", _ONE_PRIMARY, r".*(broken pipe|Connection reset)"),
]
# In a transaction they take ASK for MOVED, and go to and fro until their retries run out.
_IN_SLOT_MOVES = [Shortfall("redis-py redis-py-asyncio", "cluster", r"transaction: .*(Ask|Moved)Error")]
# Their default limits, 0.25 and 0.5 s, run out in any pause of a busy machine.
_AT_ANY_TIME = [
    Shortfall("valkey-glide", "cluster replication", r".*TimeoutError"),
    Shortfall("redis-rs", _ONE_PRIMARY, r".*timed out"),
]
_BY_CHANGE = dict.fromkeys(("roll", "handover"), _IN_HANDOVERS) | dict.fromkeys(
    ("open slot", "scale out", "scale in"), _IN_SLOT_MOVES
)


def unexplained(errors, name, mode, change):
    known = _AT_ANY_TIME + _BY_CHANGE.get(change, [])
    patterns = [each.error for each in known if name in each.names.split() and mode in each.modes.split()]
    return [error for error in errors if not any(re.match(pattern, error) for pattern in patterns)]
