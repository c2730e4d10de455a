-- Builds what a script can see: a list of harmless builtins and the libraries written in Python, all
-- read-only. Runs once per Lua state, with the full standard library, and returns the entry points.
--
-- A script can call setfenv on the functions below, so they use locals only.

local host, libraries, loader_api = ...

local views, getinfo, concat = views, debug.getinfo, table.concat
local error, next, rawget, tostring, type = error, next, rawget, tostring, type
local setmetatable, protected_call, handled_call, collect = setmetatable, pcall, xpcall, collectgarbage
local compile, is_interrupted, call_cjson = host.compile, host.is_interrupted, host.cjson
local OWN_SOURCE = getinfo(1, "S").source
local COLLECTOR_PACE = 200 -- Lua's default pause, and its step multiplier too

local globals = {}
for name in ([[
  _VERSION assert coroutine error gcinfo getfenv getmetatable ipairs math next pairs rawequal rawget rawset
  select setfenv setmetatable string table tonumber tostring type unpack
]]):gmatch("%S+") do
  globals[name] = _G[name]
end
for name, library in next, libraries do
  globals[name] = globals[name] or {}
  for key, value in next, library do globals[name][key] = value end
end

-- The rest of the standard library is thrown away, and getfenv leads from no function to its table.
local environment, string_behaviour = {}, getmetatable("")
local standard, loaded = _G, package.loaded
setfenv(1, environment)
for name in next, loaded do loaded[name] = nil end
for name in next, standard do standard[name] = nil end

-- Builtins that differ from Lua's own.

local function with_plain_error(ok, ...)
  if ok then return true, ... end
  local problem = ...
  if type(problem) == "table" and type(rawget(problem, "err")) == "string" then problem = problem.err end
  return false, problem
end

function globals.pcall(...)
  return with_plain_error(protected_call(...))
end

-- Ticks are off while the handler of a kill runs, so a script's handler could run for ever.
function globals.xpcall(body, handler)
  return handled_call(body, function(problem)
    if is_interrupted() then return problem end
    return handler(problem)
  end)
end

-- The collector is shared with later scripts, so its pace is not a script's to change.
function globals.collectgarbage(action, size)
  if action == "stop" then return 0 end
  if action == "setpause" or action == "setstepmul" then return COLLECTOR_PACE end
  return collect(action, size)
end

globals.loadstring = compile

local function read_all(read)
  local pieces = {}
  for piece in read do
    if piece == "" then break end
    pieces[#pieces + 1] = piece
  end
  return concat(pieces)
end

function globals.load(read, name)
  local ok, source = protected_call(read_all, read)
  if not ok then return nil, source end
  return compile(source, name or "=(load)")
end

-- A cjson with settings of its own.

local shared_cjson = libraries.cjson

local function new_cjson()
  local module, settings = {new = new_cjson}, ""
  local function finish(ok, outcome, ...)
    if not ok then error(outcome, 3) end
    settings = outcome
    return ...
  end
  for name, member in next, shared_cjson do
    module[name] = type(member) ~= "function" and member or function(...)
      return finish(protected_call(call_cjson, settings, name, ...))
    end
  end
  return module
end

globals.cjson.new = new_cjson

-- Read-only tables.

local function refuse_change()
  error("Attempt to modify a readonly table", 2)
end

local strict = {
  __index = function(_, name)
    error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
  end,
}

-- What getmetatable says of a read-only table.
local sealed = {}
views[setmetatable(sealed, {__newindex = refuse_change, __metatable = sealed})] = {}

local function read_only(real, view)
  for key, value in next, real do
    if type(value) == "table" and not views[value] then real[key] = read_only(value) end
  end
  local behaviour = {__index = real, __newindex = refuse_change, __metatable = sealed}
  view = setmetatable(view or {}, behaviour)
  views[view] = real
  return view, behaviour
end

local _, lookup = read_only(setmetatable(globals, strict), environment)
globals._G = environment
-- Valkey's name, which its users' scripts and stored libraries use.
globals.server = globals.redis
string_behaviour.__metatable = read_only({__index = globals.string})

-- While a function library loads, it can do nothing but register its functions.
local loader_globals = setmetatable({redis = read_only(setmetatable(loader_api, strict))}, strict)

-- Entry points.

local entry = {environment = environment}

function entry.eval(script, keys, args)
  globals.KEYS, globals.ARGV = keys, args
  return script()
end

function entry.fcall(callback, keys, args)
  lookup.__index = globals
  return callback(keys, args)
end

function entry.load(library)
  lookup.__index = loader_globals
  return library()
end

-- Adds to an error the place in the script that raised it.
function entry.describe(problem)
  local report = {}
  if type(problem) == "table" then
    report.err, report.counted = rawget(problem, "err"), rawget(problem, "ignore_error_stats_update")
  else
    report.err = "ERR " .. tostring(problem)
  end
  for level = 2, 10 do
    local frame = getinfo(level, "Sl")
    if not frame then break end
    if frame.currentline > 0 and frame.source ~= OWN_SOURCE then
      report.source, report.line = frame.source, frame.currentline
      break
    end
  end
  return report
end

return entry
