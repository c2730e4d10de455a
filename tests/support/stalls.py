"""Work that holds a node's event loop for a given time, however fast the machine is."""

# Each search is one compiled call, and the script has too few instructions to give the loop a turn.
_COMPUTE = """
local function now() local time = redis.call('TIME') return time[1] * 1000 + time[2] / 1000 end
local text, finish = string.rep('a', 500), now() + ARGV[1]
repeat string.find(text, '.-.-b') until now() > finish
"""
FOR_EVER = 3_600_000


def computation(milliseconds):
    return "EVAL", _COMPUTE, 0, milliseconds
