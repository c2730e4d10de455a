"""The same scripts and functions get the same replies from Redis."""

import random

import pytest

from tests.support.differential import SEEDS, as_numbers, compare, unordered
from tests.support.wire import ReplyError

VALUES = [
    *(
        "nil",
        "true",
        "false",
        "0",
        "-1",
        "3.99",
        "-0.5",
        "255",
        "-129",
        "70000",
        "2^31",
        "2^53",
        "-2^40",
        "1e300",
    ),
    *("''", "'a'", "'12'", "' 0x1f '", r"'\0\255\n/\"'", "string.rep('x', 40)", "cjson.null", "type"),
    *(
        "{}",
        "{1, 'a', {2}}",
        "{1, nil, 3}",
        "{a = 1}",
        "{[2] = 1}",
        "{[20] = 1}",
        "{[true] = 1}",
        "{[1.5] = {}}",
    ),
    *("{ok = 'fine'}", "{err = 'BAD thing'}", "{double = 2.5}", "{big_number = '12'}", "{set = {a = 1}}"),
    *("{map = {a = {1}}}", "{verbatim_string = {format = 'txt', string = 'hi'}}"),
]
FUNCTIONS = [
    *(
        f"bit.{name}"
        for name in [
            "tobit",
            "bnot",
            "band",
            "bor",
            "bxor",
            "lshift",
            "rshift",
            "arshift",
            "rol",
            "ror",
            "bswap",
        ]
    ),
    *("cjson.encode", "cmsgpack.pack", "redis.sha1hex", "redis.error_reply", "redis.status_reply"),
    *("redis.setresp", "redis.set_repl", "redis.acl_check_cmd", "redis.pcall", "redis.call"),
    *("rawget", "rawequal", "unpack", "string.find", "select", "tonumber"),
]
CALLS = [
    *("'get', KEYS[1]", "'set', KEYS[1], ARGV[1]", "'incrby', KEYS[1], 2.0", "'incrbyfloat', KEYS[1], 0.25"),
    *("'hgetall', 'a-hash'", "'smembers', 'a-set'", "'zrange', 'a-zset', 0, -1, 'withscores'", "'ping'"),
    *(
        "'zscore', 'a-zset', 'x'",
        "'mget', 'a-string', 'missing'",
        "'lpop', 'missing', 1",
    ),
    *("'nothing'", "'get'", "'multi'", "'config', 'nothing'"),
    *("'del', KEYS[1]", "'publish', 'c', 'm'", "'select', 99", "'ping', 'a', 'b'", "'eval', 'return 1', 0"),
]
SHEBANGS = [""] * 8 + [
    "#!lua\n",
    "#!lua flags=no-writes\n",
    "#!lua flags=allow-oom,x\n",
    "#!js\n",
    "#!lua a\n",
]
JSON = [
    *('{"a":[1,2.5,-3e2,null,true]}', r'"\u00e9\ud83d\ude00\n\/"', "[]", "{}", " 7 ", '"é"', '[[["x"]]]'),
    *("", "{", "[1,", "[1 2]", '{"a" 1}', '{"a":1 "b"}', "{a:1}", "[1,]", '{"a":1,}', "tru", "1 2", '"abc'),
    *(r'"\x"', r'"\ud800"', r'"\u12"', "[" * 1001 + "]" * 1001),
]
LAYOUTS = [
    "b",
    "B",
    ">h",
    "<H",
    "i3",
    ">I",
    "!4bi",
    "l",
    ">f",
    "d",
    "bxb",
    "s",
    "c2",
    "Bc0",
    "!3",
    "q",
    "i40",
]
SNIPPETS = [
    "return undefined",
    "undefined = 1",
    "redis.call = 1",
    "rawset(_G, 'x', 1)",
    "setmetatable(_G, {})",
    "table.insert(math, 1)",
    "return rawget(_G, 'redis') == redis",
    "local n = 0; for _ in pairs(bit) do n = n + 1 end; return n",
    "return {pcall(error, {err = 'X y'})}",
    "return {pcall(redis.call, 'nothing')}",
    "return {xpcall(function() redis.call('nothing') end, function(e) return e.err end)}",
    "\n\nerror('plain')",
    "error({err = 'MINE text'})",
    "local function f()\n  return 1 + nil\nend\nf()",
    "return (",
    "return loadstring('return 1 + 1')()",
    "return {loadstring('return (', '=name')}",
    "return coroutine.wrap(function() coroutine.yield(redis.call('ping')) end)()",
    "math.randomseed(7); return {math.random(100), math.random(5, 9), tostring(math.random())}",
    "return math.random(0)",
    "return {redis.REDIS_VERSION:sub(1, 4), math.floor(redis.REDIS_VERSION_NUM / 256)}",
    "local before = os.clock() for _ = 1, 1e6 do end return os.clock() > before",
    "return os.time()",
    "return redis.set_repl()",
    "return {redis.call('echo', 0.1), redis.call('echo', 1e18), redis.call('echo', 1e19)}",
    "return {redis.LOG_WARNING, redis.REPL_ALL, _VERSION}",
    "return {bit.tohex(255), bit.tohex(-1, -4), bit.tohex(4660, 2)}",
    "return {cmsgpack.unpack_one(cmsgpack.pack(1, 'a'), 1)}",
    "return {cmsgpack.unpack_limit(cmsgpack.pack(1, 2, 3), 2)}",
    r"return cmsgpack.unpack('\146\1')",
    r"return cmsgpack.unpack('\193')",
    "return {cjson.encode_sparse_array()}",
    "return cjson.encode_number_precision(15)",
    "local c = cjson.new(); c.encode_number_precision(3); return {c.encode(1 / 3), cjson.encode(1 / 3)}",
    "local c = cjson.new().new(); return {c.decode('null') == cjson.null, c.encode_sparse_array(true, 3)}",
    "cjson.new().decode('{')",
    "cjson.new().encode_max_depth(0)",
    "return {collectgarbage('setpause', 200), collectgarbage('setstepmul', 200)}",
    "local n = 0; table.foreach(bit, function() n = n + 1 end); return n",
    "redis.log(9, 'x')",
    "redis.log(redis.LOG_DEBUG)",
]
LIBRARY_BODIES = [
    "redis.register_function('f', function(keys, args) return {keys, args} end)",
    "redis.register_function('G', function(keys) return redis.call('incr', keys[1]) end)",
    "redis.register_function{function_name = 'h',"
    " callback = function(keys) return redis.call('get', keys[1]) end,"
    " description = 'reads', flags = {'no-writes', 'allow-stale'}}",
    "local n = 0\nredis.register_function('count', function() n = n + 1; return n end)",
    "redis.register_function('f', function() return KEYS end)",
    "redis.register_function{function_name = 'f', callback = function() end, flags = {'odd'}}",
    "redis.register_function{function_name = 'f'}",
    "redis.register_function('bad name', function() end)",
    "redis.register_function('f', 1)",
    "redis.register_function('f')",
    "redis.call('ping')",
    "return 1",
    "(",
]
FIRST_LINES = ["#!lua name=one", "#!LUA name=two"] * 6 + [
    "#!lua",
    "#!js name=x",
    "#!lua name=a-b",
    "#!lua x=y",
    "",
]


def generated_scripts(rng):
    def values():
        return ", ".join(rng.choices(VALUES, k=rng.randrange(4)))

    for _ in range(150):
        protocol = rng.choice(["", "redis.setresp(3); "])
        yield f"{protocol}return {rng.choice(VALUES)}"
        yield f"return {{{rng.choice(FUNCTIONS)}({values()})}}"
        yield f"return {{cmsgpack.unpack(cmsgpack.pack({rng.choice(VALUES)}))}}"
        call = f"redis.{rng.choice(['call', 'pcall'])}({rng.choice(CALLS)})"
        yield f"{rng.choice(SHEBANGS)}{protocol}return {call}"
        layout = rng.choice(LAYOUTS)
        words = ", ".join(rng.choices(["2", "-3", "300", "1.5", "'abc'"], k=2))
        yield f"local s = struct.pack('{layout}', {words}); return {{s, struct.unpack('{layout}', s)}}"
        yield f"return {{{{struct.unpack('{layout}', 'abcd', {rng.randrange(4)})}}, struct.size('{layout}')}}"


def as_reworded(reply):
    """What Redis has changed since 7.0."""
    if isinstance(reply, ReplyError):
        return ReplyError(
            reply.message.replace("set_repl() requires two arguments", "set_repl() requires one argument")
        )
    return as_numbers(reply)


@pytest.mark.parametrize("seed", SEEDS)
def test_generated_scripts(both, seed):
    pools = {"script": list(generated_scripts(random.Random(seed)))}
    templates = ["EVAL|EVAL|EVAL_RO <script> 1 <key> <value>"] * 8 + ["EVAL <script> <int> [{<key>}]"]
    compare(*both, templates, seed=seed, pools=pools, steps=1000, normalise={"*": as_reworded})


def test_snippets(both_today):
    requests = [("EVAL", snippet, 0) for snippet in SNIPPETS]
    requests += [("EVAL", "return cjson.encode(cjson.decode(ARGV[1]))", 0, text) for text in JSON]
    outcomes = zip(requests, *(wire.pipeline(requests) for wire in both_today), strict=True)
    differences = [f"{request}\n{ours}\n{theirs}" for request, ours, theirs in outcomes if ours != theirs]
    assert not differences, "\n".join(differences)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_script_cache(both, seed):
    scripts = ["return 1", "return {KEYS, ARGV}", "#!lua flags=no-writes\nreturn 2"]
    shas = [[wire("SCRIPT", "LOAD", script) for script in scripts] for wire in both]
    assert shas[0] == shas[1]
    pools = {"script": [*scripts, "("], "sha": [*shas[0], shas[0][0].upper(), "f" * 40, "abc"]}
    templates = [
        *["SCRIPT LOAD <script>", "EVALSHA|EVALSHA_RO <sha> 0|1|2 [{<key>}]"] * 3,
        *("SCRIPT EXISTS {<sha>}", "SCRIPT FLUSH [SYNC|ASYNC]", "SCRIPT KILL", "SCRIPT DEBUG NO|MAYBE"),
    ]
    for wire in both:
        wire("SCRIPT", "FLUSH")
    compare(*both, templates, seed=seed, pools=pools, steps=300)


@pytest.mark.parametrize("seed", SEEDS)
def test_functions(both, seed):
    pools = {
        "code": [f"{line}\n{body}" for line in FIRST_LINES for body in LIBRARY_BODIES + LIBRARY_BODIES[:4]],
        "function": ["f", "g", "G", "h", "count"],
    }
    templates = [
        *["FUNCTION LOAD [REPLACE] <code>", "FCALL|FCALL_RO <function> 1|1|0|-1 <key> [<value>]"] * 6,
        *("FUNCTION DELETE one|two", "FUNCTION LIST [WITHCODE] [LIBRARYNAME ONE|t*]", "FUNCTION STATS"),
        *("FUNCTION KILL", "FUNCTION RESTORE <value> [FLUSH|APPEND|OTHER]", "FUNCTION FLUSH [SYNC|NOW]"),
    ]
    for wire in both:
        wire("FUNCTION", "FLUSH")
    compare(*both, templates, seed=seed, pools=pools, steps=700, normalise={"FUNCTION": unordered})


@pytest.mark.parametrize("policy", ["APPEND", "REPLACE", "FLUSH"])
def test_dumps_pass_both_ways(both, policy):
    for wire in both:
        wire("FUNCTION", "FLUSH")
        wire("FUNCTION", "LOAD", f"#!lua name=one\n{LIBRARY_BODIES[2]}")
    dumps = [wire("FUNCTION", "DUMP") for wire in both]
    outcomes = []
    for wire, dump in zip(both, reversed(dumps), strict=True):
        wire("FUNCTION", "LOAD", f"#!lua name=two\n{LIBRARY_BODIES[0]}")
        outcomes.append((wire.ask("FUNCTION", "RESTORE", dump, policy), unordered(wire("FUNCTION", "LIST"))))
    assert outcomes[0] == outcomes[1]


def test_cjson_reads_the_numbers_that_c_reads(both):
    numbers = [
        "0x10",
        "-0X1f",
        "0x1.8",
        "0x.8p-1",
        "inf",
        "-INF",
        "infinity",
        "+1",
        "+.5",
        "-.5",
        "01",
        "1.",
        "1.e2",
        ".5",
        "0x",
        "+",
    ]
    texts = [*numbers, *(f'{{"0x10 \\" +1": [{number}, true]}}' for number in numbers)]
    script = """
        local ok, value = pcall(cjson.decode, ARGV[1])
        if not ok then return 'refused' end
        if type(value) ~= 'table' then return tostring(value) end
        local key, items = next(value)
        return {key, tostring(items[1]), items[2]}
    """
    ours, theirs = (wire.pipeline([("EVAL", script, 0, text) for text in texts]) for wire in both)
    assert ours == theirs


def test_scripts_and_functions_see_the_globals_of_redis(both_today):
    both = both_today
    walk = """
        local names = {}
        for name, value in pairs(_G) do
          names[#names + 1] = name
          for member, inner in pairs(type(value) == 'table' and value ~= _G and value or {}) do
            names[#names + 1] = name .. '.' .. member .. ' ' .. type(inner)
          end
        end
        return names
    """
    for wire in both:
        wire("FUNCTION", "FLUSH")
        wire("FUNCTION", "LOAD", f"#!lua name=walk\nredis.register_function('walk', function() {walk} end)")
    internal = {b"__redis__err__handler", b"cmsgpack._COPYRIGHT string", b"cmsgpack._DESCRIPTION string"}
    for request in [("EVAL", walk, 0), ("FCALL", "walk", 0)]:
        ours, theirs = (set(wire(*request)) for wire in both)
        assert theirs - ours <= internal
        valkeys = {b"server" + name.removeprefix(b"redis") for name in ours if name.startswith(b"redis")}
        assert ours - theirs - valkeys <= {b"getfenv", b"setfenv"}
