"""A script can neither reach beyond Lua, nor change what later scripts see, nor bring the node down."""

import pytest

from tests.support.wire import ReplyError

LIMIT = 8 * 2**20

# Follows every table, metatable and environment that a script can get at, and lists the names in them.
REACHABLE_NAMES = """
local seen, names = {}, {}
local function visit(value)
  local kind = type(value)
  if value == nil or seen[value] then return end
  seen[value] = true
  if kind == 'userdata' and value ~= cjson.null then names[#names + 1] = 'userdata' end
  if kind == 'function' then visit(getfenv(value)) end
  visit(getmetatable(value))
  if kind == 'table' then
    for key, item in pairs(value) do names[#names + 1] = tostring(key); visit(item) end
  end
end
visit(_G); visit(''); visit(getfenv(0)); visit(loadstring('return 1')); visit(pairs(_G))
visit(select(2, pcall(cjson.decode))); visit(coroutine.wrap(function() return getfenv(0) end)())
return names
"""
FORBIDDEN = (
    b"execute getenv io getinfo package require dofile loadfile print python newproxy views userdata".split()
)


@pytest.fixture(scope="module")
def node(module_servers):
    return module_servers.start(lua_memory_limit=LIMIT)


def test_nothing_beyond_the_libraries_is_reachable(db):
    names = set(db("EVAL", REACHABLE_NAMES, 0))
    assert {b"call", b"gsub", b"decode"} <= names
    assert not names.intersection(FORBIDDEN)


@pytest.mark.parametrize(
    "change",
    [
        "redis.call = nil",
        "_G = {}",
        "rawset(string, 'len', 1)",
        "setmetatable(cjson, nil)",
        "table.insert(_G, 1)",
        "getmetatable('').__index = {}",
        "getmetatable('').__index.len = 1",
        "getmetatable(_G).__index = {}",
        "select(2, pairs(math)).floor = 1",
        "getfenv(pcall).tostring = 1",
        "rawget(_G, 'table').concat = 1",
    ],
)
def test_shared_tables_are_read_only(db, change):
    with pytest.raises(ReplyError, match="Attempt to modify a readonly table"):
        db("EVAL", change, 0)


def test_an_environment_does_not_outlast_its_script(db):
    db("EVAL", "setfenv(0, {}); setfenv(pcall, {}); setfenv(load, {})", 0)
    assert db("EVAL", "return {pcall(loadstring('return type(redis)'))}", 0) == [1, b"table"]


@pytest.mark.parametrize(
    "loader", ["loadstring(code)", "load(function() local c = code; code = nil; return c end)"]
)
def test_bytecode_is_refused(db, loader):
    reply = db("EVAL", f"local code = string.dump(function() end); return select(2, {loader})", 0)
    assert b"unexpected symbol" in reply


@pytest.mark.parametrize(
    "script",
    [
        "return string.rep('x', 1e9)",
        "local t = {}; while true do t[#t + 1] = {} end",
        "local t = {}; while true do t[#t + 1] = redis.call('time') end",
        "local t = {}; while true do t[#t + 1] = cjson.decode('[[1], {}]') end",
        "local t = {}; for i = 1, 60 do t = {t, t} end; return t",
        "local t = {}; for i = 1, 60 do t = {t, t} end; return cjson.encode(t)",
        "local t, s = {}, string.rep('x', 1e6); for i = 1, 999 do t[i] = s end; redis.call(unpack(t))",
    ],
)
def test_memory_is_limited(db, script):
    with pytest.raises(ReplyError, match=rf"not enough memory within lua-memory-limit \({LIMIT} bytes\)"):
        db("EVAL", script, 0)
    assert db("EVAL", "return #string.rep('x', 1e6)", 0) == 10**6


def test_commands_can_be_called_with_memory_full(db):
    script = """
    local hoard, word = nil, {}
    pcall(function() while true do hoard = {hoard} end end)
    for i = 1, 100 do pcall(redis.call, 'ping', word, word); pcall(redis.call, 'time') end
    hoard = nil; pcall(collectgarbage)
    return redis.call('ping')
    """
    assert db("EVAL", script, 0) == "PONG"


@pytest.mark.parametrize(
    ("script", "error"),
    [
        ("local function f() return 1 + f() end; f()", "stack overflow"),
        ("return unpack({}, -2^31, 2^31 - 1)", "too many results"),
        ("return string.find(string.rep('a', 3e5), string.rep('a?', 3e5))", "pattern too complex"),
        ("local t = {}; t[1] = t; return cjson.encode(t)", "excessive nesting"),
        (r"return cmsgpack.unpack(string.rep('\145', 1e5))", "stack overflow"),
        (r"return cmsgpack.unpack('\221\255\255\255\255')", "Missing bytes"),
        (r"return cmsgpack.unpack('\129\192\1')", "table index is nil"),
        (r"return cmsgpack.unpack(string.rep('\1', 1e5))", "stack overflow"),
        ("cjson.decode_max_depth(1e9); return cjson.decode(string.rep('[', 1e5))", "too many nested"),
        ("return loadstring('return ' .. string.rep('(', 1e4))()", "attempt to call a nil value"),
        ("error({})", "no 'err' field"),
    ],
)
def test_excess_is_an_error(db, script, error):
    with pytest.raises(ReplyError, match=error):
        db("EVAL", script, 0)


def test_a_function_with_many_parameters_stays_within_its_stack(db):
    parameters = ", ".join(f"p{number}" for number in range(190))
    script = f"""
    local function count({parameters}, ...) return select('#', ...) end
    local calls = 0
    for _ = 1, 2000 do calls = calls + coroutine.wrap(function() return count() + 1 end)() end
    return calls
    """
    assert db("EVAL", script, 0) == 2000


def test_endless_new_scripts_do_not_fill_lua(db):
    padding = "x" * 50_000
    first = db("SCRIPT", "LOAD", "return 'first'")
    for number in range(300):
        assert db("EVAL", f"return #'{number:03}{padding}'", 0) == 50_003
    assert db("EVALSHA", first, 0) == b"first"


def test_a_library_that_never_finishes_loading_is_refused(db):
    with pytest.raises(ReplyError, match="FUNCTION LOAD timeout"):
        db("FUNCTION", "LOAD", "#!lua name=endless\nwhile true do end")


def test_a_script_cannot_forge_log_lines(node, db):
    db("EVAL", r"redis.log(redis.LOG_WARNING, 'one\ntwo', 3)", 0)
    assert r"one\ntwo 3" in node.log


def test_a_long_run_of_digits_is_judged_without_backtracking(node):
    with pytest.raises(ReplyError, match="number expected, got string"):
        node("EVAL", "return bit.tobit(ARGV[1])", 0, "1" * 500_000 + "x")


def test_each_log_level_has_its_sign(servers):
    server = servers.start(loglevel="verbose")
    server("EVAL", "for level = 1, 3 do redis.log(level, 'level', level) end", 0)
    assert [line[-9:] for line in server.log.splitlines() if " level " in line] == [
        "- level 1",
        "* level 2",
        "# level 3",
    ]
