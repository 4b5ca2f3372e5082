// Patterns for random requests, with at least one for every command that changes data.
#pragma once

#include <string>
#include <string_view>

#include "common/random.h"

namespace redoubt::random_requests {

// In a request, "@s" stands for one of a few keys that start with "s" and usually hold the type
// that this letter is used for. "@" is any key, and "#" is a digit from 1 to 4.
inline constexpr std::string_view kKeyLetters = "snplehzgx";

// clang-format off
inline constexpr std::string_view kSeeds[] = {
    "set @s text#", "set @s text# px #00", "set @n #", "pfadd @p # a#", "rpush @l # # # #",
    "sadd @e # # #", "hset @h # # f# #", "zadd @z # # # # # #", "geoadd @g # # # # # #",
    "hsetex @h px #00 fields 2 t# # t# #",
    "xadd @x #-* f #", "xgroup create @x g 0 mkstream", "xreadgroup group g c# count 2 streams @x >",
};

inline constexpr std::string_view kRequests[] = {
    "append @s #", "decr @n", "decrby @n #", "incr @n", "incrby @n #", "incrbyfloat @s #",
    "incrbyfloat @n #", "getdel @s", "getex @s px #00", "getex @s persist", "getex @s pxat 1",
    "getset @s #", "mset @ # @ #", "msetnx @ # @ #", "psetex @s #00 v", "setex @s # v", "setnx @ #",
    "set @ #", "set @s text# keepttl get", "set @s # xx", "setrange @s # #",
    "setbit @s ## 1", "bitfield @s incrby u8 # #", "bitop xor @ @s @n",
    "pfadd @p ##", "pfcount @p", "pfmerge @p @p", "pfdebug todense @p", "pfdebug getreg @p",
    "copy @ @ replace", "copy @ @ db 1 replace", "del @ @", "unlink @", "move @ 0", "move @ 1",
    "rename @ @", "renamenx @ @", "swapdb 0 1", "flushdb", "flushall async",
    "expire @ #", "pexpire @ #00", "pexpire @ -1", "expireat @ 4000000000", "pexpireat @ #",
    "persist @s", "sort @l store @", "sort @z", "sort_ro @z", "scan 0", "randomkey",
    "lpush @l #", "lpushx @l #", "rpushx @l #", "linsert @l before # #", "lset @l 0 ##",
    "lrem @l 0 #", "ltrim @l 1 #", "lpop @l", "rpop @l #", "blpop @l @l 1", "brpop @l 1",
    "lmpop 2 @l @l left", "blmpop 1 1 @l right count #", "lmove @l @l left right",
    "blmove @l @l right left 1", "rpoplpush @l @l", "brpoplpush @l @l 1",
    "sadd @e m#", "srem @e #", "smove @e @e #", "spop @e", "spop @e #", "sdiffstore @ @e @e",
    "sinterstore @ @e @e", "sunionstore @ @e @e",
    "hmset @h # ##", "hsetnx @h ## #", "hdel @h #", "hincrby @h # #", "hincrbyfloat @h # 0.#",
    "hexpire @h # fields 2 f# #", "hpexpire @h #0 fields 2 f# #", "hexpireat @h # fields 2 f# #",
    "hpexpireat @h 400000000000# fields 2 f# #", "hpersist @h fields 3 t# t# t#",
    "hgetex @h px #0 fields 2 f# #", "hsetex @h px #0 fields 1 # #", "hgetdel @h fields 2 f# #",
    "hmget @h t# t#",
    "delex @s", "delifeq @n #", "msetex 2 @ # @ # px #00", "xdelex @x ids 2 #-0 #-0",
    "xackdel @x g ids 3 #-0 #-0 #-0",
    "zincrby @z # #", "zrem @z #", "zpopmin @z", "zpopmax @z #", "bzpopmin @z 1", "bzpopmax @z 1",
    "zmpop 1 @z min", "bzmpop 1 1 @z max", "zremrangebyrank @z 0 0", "zremrangebyscore @z 0 #",
    "zremrangebylex @z - +", "zrangestore @ @z 0 #", "zdiffstore @ 2 @z @e",
    "zinterstore @ 2 @z @z", "zunionstore @ 2 @z @e",
    "georadius @g # # 900 km store @", "georadiusbymember @g # 900 km storedist @",
    "geosearchstore @ @g fromlonlat # # byradius 900 km",
    "xadd @x maxlen # * f #", "xdel @x #-0 #-0", "xtrim @x maxlen 0", "xsetid @x 9999999999999-#",
    "xgroup createconsumer @x g c#", "xgroup delconsumer @x g c#", "xgroup destroy @x g",
    "xgroup setid @x g #", "xreadgroup group g c# streams @x 0", "xack @x g #-0 #-0 #-0",
    "xclaim @x g c# 0 #-0 #-0 force", "xautoclaim @x g c# 0 0",
};

inline constexpr std::string_view kReads[] = {
    "get @s", "mget @ @", "bitcount @s", "exists @", "touch @", "ttl @", "object encoding @",
    "lrange @l 0 -1", "smembers @e", "hgetall @h", "zrange @z 0 -1", "sort_ro @l", "pfcount @p @p",
    "xrange @x - +", "xread streams @x 0", "xpending @x g", "xinfo stream @x full",
    "xinfo consumers @x g",
};
// clang-format on

inline std::string Fill(std::string_view pattern, Random& random) {
  std::string line;
  for (size_t i = 0; i < pattern.size(); ++i) {
    if (pattern[i] == '#') {
      line += static_cast<char>('1' + random.Below(4));
    } else if (pattern[i] == '@') {
      const bool typed = i + 1 < pattern.size() && pattern[i + 1] != ' ';
      line += typed ? pattern[++i] : kKeyLetters[random.Below(kKeyLetters.size())];
      line += static_cast<char>('0' + random.Below(2));
    } else {
      line += pattern[i];
    }
  }
  return line;
}

}  // namespace redoubt::random_requests
