"""The Lua that the `script` family draws from. In a line, " // " stands for a line break."""

import hashlib


def _sources(text):
    return [line.strip().replace(" // ", "\n") for line in text.splitlines() if line.strip()]


# Each runs ARGV as a command. The last shows what the reply is in Lua, not what it turns back into.
RELAYS = _sources("""
    return redis.call(unpack(ARGV))
    return redis.pcall(unpack(ARGV))
    redis.setresp(3) return redis.call(unpack(ARGV))
    return {pcall(redis.call, unpack(ARGV))}
    #!lua flags=no-writes // return redis.call(unpack(ARGV))
    redis.setresp(3) local r = redis.pcall(unpack(ARGV)) return {type(r), r ~= nil and not r}
""")

CONVERSIONS = _sources(r"""
    return {KEYS, ARGV}
    return {1.9, -1.9, 1e30, 0/0, true, false, 'a', {}, {{1}}, nil, 3}
    redis.setresp(3) return {true, false}
    return {{ok='a\r\nb'}, {err='a\r\nb\n'}, {ok=1}, {err=1, ok='x'}, function() end, cjson.null}
    return {{double=1.5}, {double='1'}, {map={a=1}}, {set={a=1}}, {big_number='12\n3'}}
    return {{verbatim_string={format='md', string='hi'}}, {verbatim_string={format='txt'}}}
    return setmetatable({}, {__index=function() return 'x' end})
    return {redis.error_reply(ARGV[1]), redis.status_reply(ARGV[1]), redis.error_reply('-A b')}
    return redis.sha1hex(ARGV[1])
    return redis.call('echo', tonumber(ARGV[1]) or 0.1)
    return {redis.call('echo', 2^53), redis.call('echo', 1e17), redis.call('echo', 1/3)}
    redis.call('select', 1) return redis.call('incr', KEYS[1])
    redis.call('set', KEYS[1], 'x') redis.call('incr', KEYS[1])
    return {redis.replicate_commands(), redis.acl_check_cmd('get', 'a'), redis.LOG_WARNING}
    math.randomseed(#ARGV) return {tostring(math.random()), math.random(99), math.random(5, 999)}
""")

ERRORS = _sources("""
    return (
    error(ARGV[1])
    error({err='MY own'})
    error(true)
    error('bare', 0)
    local x // x = x + 1
    return {pcall(error, {err='A b'})}
    return {xpcall(function() redis.call('nosuch') end, type)}
    local function f() return f() + 1 end return f()
    redis.call()
    redis.call('get', {})
    redis.call('config', 'nosuch')
    redis.call('multi')
    redis.log(ARGV[1])
    redis.setresp(4)
    redis.set_repl(9)
    return redis.acl_check_cmd('nosuch')
    return math.random(0)
    #!lua
    #!python // return 1
    #!lua option=1 // return 1
    #!lua flags=no-writes, // return 1
    #!lua flags=allow-oom flags=no-cluster // error('on line 2')
""")

SANDBOX = _sources("""
    x = 1
    return x
    return getfenv
    KEYS = {}
    redis.call = nil
    string.len = nil
    rawset(_G, 'x', 1)
    setmetatable(redis, {})
    table.insert(math, 1)
    getmetatable('').__index = nil
    getmetatable('').__index.len = nil
    local n = 0 for _ in pairs(bit) do n = n + 1 end return {n, type(rawget(_G, 'redis'))}
    return {loadstring('return 1')(), (loadstring(string.dump(function() end)))}
    return coroutine.wrap(function() coroutine.yield(redis.call('ping')) end)()
    return {('ab'):rep(3), ('ab'):rep(-1), ('a.b'):find('.', 1, true), ('ab'):gsub('a', 'x')}
""")

LIBRARIES = _sources(r"""
    return cjson.encode({1, ARGV, {a=0.1}, 1e15, {}, cjson.null, {[1]=1, [3]=3}})
    return cjson.decode(ARGV[1])
    return cjson.encode(0/0)
    return cjson.encode({[1000]=1})
    local t = {} t[1] = t return cjson.encode(t)
    return {bit.tohex(65535, -4), bit.tohex(-1), bit.bxor(5, 3), bit.lshift(1, 31)}
    return cmsgpack.pack(ARGV, tonumber(ARGV[1]), true, {a=1}, {[1]=1, [3]=2}, function() end)
    return cmsgpack.pack(127, 128, 65536, 2^40, -32, -33, -129, -2^31, -2^40, 1.5, 0.1, 1/0, 2^63)
    local t = {} t[1] = t return cmsgpack.pack(t)
    local t = {} for i = 1, 40 do t[i] = -i * 1000 end return cmsgpack.unpack(cmsgpack.pack(t))
    return {cmsgpack.unpack(cmsgpack.pack(unpack(ARGV)))}
    return {cmsgpack.unpack_one('\1\2\3', #ARGV)}
    return {cmsgpack.unpack_limit('\1\2\3', #ARGV, #KEYS)}
    return cmsgpack.unpack('\146\1')
    return cmsgpack.unpack('\193')
    return struct.pack('>bBhHlLTiIi3I2fd x', 1, 2, 3, 4, -5, 6, 7, 8, 9, -10, 11, 1.5, 1.5)
    return struct.pack('!bi!2bd!4bc3bi3', 1, 2, 3, 4, 5, 'abc', 1, 2)
    return struct.pack('c2c0s', unpack(ARGV))
    return {struct.unpack('<i3>Hd', struct.pack('<i3>Hd', -70000, 65535, 12))}
    return {struct.unpack('bc0s', '\2abc\0d')}
    return {struct.unpack('!bh', ARGV[1], #KEYS)}
    return {struct.size('!bdc5'), pcall(struct.size, 's')}
    return struct.pack('z', 1)
""")

SCRIPTS = CONVERSIONS + ERRORS + SANDBOX + LIBRARIES
SHAS = [hashlib.sha1(source.encode()).hexdigest() for source in CONVERSIONS[:3]]

_REGISTER = "#!lua name={} // redis.register_function{}"
FUNCTION_LIBRARIES = _sources("\n".join([
    _REGISTER.format("one", "('relay', function(k, a) return redis.call(unpack(a)) end)"),
    _REGISTER.format("one", "('echo', function(...) return {...} end)"),
    _REGISTER.format("two", "('echo', function() return KEYS end)"),
    _REGISTER.format("two", "{function_name='Reader', description='d', flags={'no-writes'}, "
                            "callback=function(k, a) return redis.pcall(unpack(a)) end}"),
]))
BAD_LIBRARIES = _sources("\n".join([
    *(_REGISTER.format("bad", arguments) for arguments in [
        "()", "(1)", "('f', 2)", "({}, 2)", "('a-b', redis.log)", "{x=1}", "{function_name='f'}",
        "{function_name='f', callback=1}", "{function_name='f', callback=redis.log, flags={'x'}}"]),
    "return 1", "#!lua name=bad", "#!lua // return 1", "#!python name=bad // return 1",
    "#!lua name=a name=b // return 1", "#!lua name=a-b // return 1", "#!lua name=bad // return 1",
    "#!lua name=bad // return (", "#!lua name=bad // redis.call('ping')", "#!lua name=bad // x = 1",
]))

POOLS = {
    "relay": (RELAYS, RELAYS),
    "script": (SCRIPTS, SCRIPTS),
    "known": (CONVERSIONS[:3], ERRORS[:1]),
    "sha": (SHAS, [SHAS[0].upper(), "abc", ""]),
    "library": (FUNCTION_LIBRARIES * 5 + BAD_LIBRARIES, BAD_LIBRARIES),
    "libraryname": (["one", "two"], ["ONE", "", "*"]),
    "function": (["relay", "echo", "Reader"], ["READER", "nosuch"]),
}
