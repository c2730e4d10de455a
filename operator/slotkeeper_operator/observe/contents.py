"""Telling that copies are equal by reading them, where no node knows its position."""

import time

from slotkeeper_operator.members import Address
from slotkeeper_operator.observe.replies import parse_info
from slotkeeper_operator.wire import Wire

_BATCH_TIMEOUT = 30.0
# Nodes are not read at the same instant, so keys that expire within this many seconds are left out.
_EXPIRY_MARGIN = 60

# Two servers order a set or a hash differently, so DUMP would tell equal ones apart.
_DIGEST_A_BATCH = """
redis.call('SELECT', ARGV[1])
local batch, digests = redis.call('SCAN', ARGV[2], 'COUNT', 1000), {}
local function read(key, kind)
  if kind == 'string' then return {redis.call('GET', key)} end
  if kind == 'list' then return redis.call('LRANGE', key, 0, -1) end
  if kind == 'zset' then return redis.call('ZRANGE', key, 0, -1, 'WITHSCORES') end
  if kind ~= 'set' and kind ~= 'hash' then return {redis.call('DUMP', key)} end
  local items = redis.call(kind == 'set' and 'SMEMBERS' or 'HKEYS', key)
  for i, item in ipairs(items) do
    items[i] = redis.sha1hex(item) .. (kind == 'hash' and redis.sha1hex(redis.call('HGET', key, item)) or '')
  end
  table.sort(items)
  return items
end
for _, key in ipairs(batch[2]) do
  local deadline = redis.call('PEXPIRETIME', key)
  if deadline == -1 or deadline > tonumber(ARGV[3]) then
    local kind = redis.call('TYPE', key).ok
    local digest = redis.sha1hex(table.concat({ARGV[1], kind, deadline, key}, ' '))
    for _, item in ipairs(read(key, kind)) do digest = redis.sha1hex(digest .. item) end
    digests[#digests + 1] = digest
  end
end
return {batch[1], digests}
"""


def expiry_horizon() -> int:
    return int((time.time() + _EXPIRY_MARGIN) * 1000)


async def digest(wire: Wire, address: Address, horizon: int) -> int:
    """Of every key that lives beyond `horizon`, with its value and deadline."""
    total = 0
    keyspace = parse_info(await wire.call(address, "INFO", "keyspace"))
    for database in (name.removeprefix("db") for name in keyspace if name.startswith("db")):
        cursor = None
        while cursor != b"0":
            cursor, digests = await wire.call(
                address, "EVAL_RO", _DIGEST_A_BATCH, 0, database, cursor or 0, horizon, timeout=_BATCH_TIMEOUT
            )
            total += sum(int(each, 16) for each in digests)
    return total
