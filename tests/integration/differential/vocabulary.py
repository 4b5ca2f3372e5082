"""The values that templates draw. Small pools make commands meet each other's data.

Words are Latin-1 strings, so that each character is one byte on the wire.
"""

import struct

from . import scripts

INT_MAX, INT_MIN = str(2**63 - 1), str(-2**63)
HOUR_MS = 3600 * 1000
YEAR_2100 = 4102444800

# Each key is meant for one type, but commands also stray to the others.
TYPES = ["string", "bitmap", "hll", "list", "set", "hash", "zset", "geo", "stream"]
ODD_NUMBERS = [INT_MAX, INT_MIN, str(2**63), "1.5", "01", "+1", " 1", "", "x"]
ODD_FLOATS = ["inf", "-inf", "+inf", "nan", "1e400", "1e-400", "-0", "0x10", " 1", "1 ", "", "x"]
SMALL_INTEGERS = [str(n) for n in range(-2, 8)]
TEXTS = ["a", "b", "c", "d", "e", "ab", "ba", "abc"]

# name: (the usual values, the rare ones)
POOLS = {
    "value": (TEXTS + SMALL_INTEGERS + ["1.5", "hello world"],
              ["", "\xff\x00z", "a\r\nb", "007", "-0", "1e3", "70000", "5000000000",
               INT_MAX, INT_MIN, "m" * 44, "n" * 45, "p" * 64, "q" * 65, "r" * 300, "s" * 9000]),
    "integer": (SMALL_INTEGERS + ["100", "40000", "-3000000000"], [INT_MAX, INT_MIN]),
    "field": (TEXTS + ["1", "2"], ["", "f" * 65, "\xff\x00z"]),
    "delta": (SMALL_INTEGERS + ["1000"], ODD_NUMBERS),
    "index": (["0", "-1"] * 3 + [str(n) for n in range(-6, 9)] + ["100", "-100"], ODD_NUMBERS),
    "count": (["0", "1", "1", "2", "3", "5", "100"], ODD_NUMBERS + ["-1"]),
    "signed": (["-7", "-2", "-1", "0", "1", "2", "5", "100"], ODD_NUMBERS),
    "offset": ([str(n) for n in range(0, 70, 3)] + ["400"], ODD_NUMBERS + ["-1", str(2**32)]),
    "bit": (["0", "1"], ["2", "-1", "x"]),
    "width": (["u1", "u4", "u8", "u13", "u32", "u63", "i1", "i5", "i8", "i16", "i63", "i64"],
              ["u64", "i65", "i0", "U8", "x8", "i"]),
    "position": (["0", "1", "7", "8", "21", "64", "#0", "#3"], ["-1", "#-1", "#", str(2**32)]),
    "float": (SMALL_INTEGERS + ["0.5", "-1.25", "3.0e2", "0.1"], ODD_FLOATS + ["1e17", "1e-5"]),
    "score": (SMALL_INTEGERS + ["0.5", "-1.25", "2.75"],
              ODD_FLOATS + ["1e17", "1e22", "0.1", "1e-7", "1234567890123456", str(2**53 + 1)]),
    "weight": (["1", "2", "0", "-1", "0.5"], ["inf", "-inf", "nan", "x"]),
    "bound": (["-inf", "+inf"] * 3 + ["0", "1", "3", "(0", "(2", "(5", "0.5", "7"],
              ["(", "((1", "[1", "nan", "(inf", "", "x"]),
    "lex": (["-", "+"] * 3 + ["[a", "(a", "[b", "(c", "[d", "[ab", "(e", "["],
            ["a", "", "+a", "-a"]),
    "letters": (TEXTS, [""]),
    "pattern": (["*", "a*", "?", "*[a-c]", "[^a]*", "*:1", "s*", "[0-9]"], ["", "\\a", "[", "a**"]),
    "db": (["0", "0", "1"], ["16", "-1", "x", str(2**32)]),
    "timeout": (["0", "1", "0.5"], ["-1", "x", "", "inf", "nan"]),
    "unit": (["m", "km", "KM", "ft", "mi"], ["yd", ""]),
    "distance": (["0", "50", "200", "500", "3000", "20000", "300000"], ["-1", "x"]),
    "place": (TEXTS, ["nowhere"]),
    "group": (["g1", "g1", "g1", "g2"], ["nogroup", ""]),
    "consumer": (["ann", "bob", "cy"], [""]),
    "idle": (["0", "0", "0", str(HOUR_MS)], ["x", "-1"]),
    "age": (["0", str(2 * HOUR_MS)], ["x", "-1"]),
    "typename": (["string", "list", "set", "hash", "zset", "stream", "ZSET"], ["none"]),
    "digest": (["e6c632b61e964e1f", "575A0B1C44D8843F"], ["", "x" * 16]),  # Of "a" and "b".
    "clienttype": (["normal", "primary", "replica", "pubsub"], ["x"]),
    "clientflags": (["N", "r", "Nb", ""], ["z"]),
    "channel": (["news", "new", "a"], [""]),
    "user": (["ann", "ann", "bob"], ["dee"]),
    "login": (["on", "off", "nopass", "resetpass", "reset", ">p", ">q", "<p"], ["#x"]),
    "rule": ("""+@all +@all +@read +@write +@list +@pubsub +@scripting +@transaction -@all
             -@write -@dangerous -@slow -@fast +get -get -set +sort +object|encoding -object
             +select|1 ~string:* ~list:* ~*:1 %R~*:2 %W~*:2 %R~* %W~*:3 ~w_* allkeys resetkeys &new*
             &a allchannels resetchannels clearselectors""".split() + ["(+@all ~*:3 &a)"],
             ["+nosuch", "+@nosuch", "%X~a", "(+get", "x"]),
    # What a mutation puts in. No small positive number: as a time to live, it would be a race.
    "junk": (["", "x", "-1", "0", "1.5", "nan", "NX", "COUNT", "LIMIT", "WITHSCORES", INT_MAX,
              INT_MIN], ["x"]),
    **scripts.POOLS,
}


def _crc64(data):
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x95AC9329AC4BC9B5 if crc & 1 else 0)
    return crc


def _dump(body, version=9):
    body += struct.pack("<H", version)
    return (body + struct.pack("<Q", _crc64(body))).decode("latin-1")


CUT_OFF_PAYLOAD = _dump(b"\x00\x09hi")
POOLS["payload"] = (
    [_dump(body) for body in (b"\x00\x02hi", b"\x00\xc0\x07", b"\x01\x02\x01a\x01b",
                              b"\x02\x02\x011\x012", b"\x03\x01\x01a\x031.5",
                              b"\x04\x01\x01a\x01b")],
    ["", "short", _dump(b"\x00\x02hi", version=1000), _dump(b"\x00\x02hi")[:-1] + "?",
     CUT_OFF_PAYLOAD, _dump(b"\x02\x00"), _dump(b"\x63\x02hi")])


class Vocabulary:
    def __init__(self, random, key_types):
        self.random = random
        self._key_types = key_types
        self._lives = random.sample(range(1, 20000), 2000)
        self._newest_id = 3

    def draw(self, name):
        if name in POOLS:
            usual, rare = POOLS[name]
            return [self.random.choice(rare if self.random.random() < 0.08 else usual)]
        drawn = getattr(self, name)()
        return drawn if isinstance(drawn, list) else [str(drawn)]

    def key(self):
        types = TYPES if self.random.random() < 0.08 else self._key_types
        return f"{self.random.choice(types)}:{self.random.choice('11223')}"

    def keys(self):
        """A count, and that many keys."""
        keys = [self.key() for _ in range(self.random.randint(1, 3))]
        return [str(len(keys)), *keys]

    def _many(self, *names):
        """Enough, at times, to pass the default thresholds of the encodings."""
        total = self.random.choice([6, 20, 130, 130, 520])
        prefix = self.random.choice(["", "m"])
        return [word for n in range(total)
                for word in (f"{prefix}{n}" if name == "member" else str(n % 9) for name in names)]

    def members(self):
        return self._many("member")

    def fields(self):
        return self._many("member", "number")

    def scored(self):
        return self._many("number", "member")

    def visitors(self):
        first = self.random.randrange(5000)
        return [str(first + n) for n in range(self.random.choice([10, 100, 1500]))]

    def seconds(self):
        """Far from now and from each other, so that no comparison depends on timing."""
        return self._lives.pop() * 1000

    def millis(self):
        return self.seconds() * 1000

    def at(self):
        return 1000 if self.random.random() < 0.1 else YEAR_2100 + self.random.randrange(4)

    def atmillis(self):
        return self.at() * 1000 + self.random.choice([0, 499, 500])

    def point(self):
        if self.random.random() < 0.04:
            return self.random.choice([["181", "0"], ["0", "86"], ["x", "1"]])
        longitude, latitude = self.random.choice([(13, 38)] * 4 + [(178, 0), (-178, 0), (20, 83)])
        return [f"{centre + self.random.uniform(-2, 2):.6f}" for centre in (longitude, latitude)]

    def polygon(self):
        """A count, and that many vertices around the commonest points. The edges may cross."""
        count = self.random.choice([2, 3, 3, 4, 5, 8])
        return [str(count), *(f"{centre + self.random.uniform(-4, 4):.6f}"
                              for _ in range(count) for centre in (13, 38))]

    def newid(self):
        self._newest_id += self.random.choice([0, 1, 1, 1])
        return str(self._newest_id) + self.random.choice(["-*", "-*", "-0", "-1", ""])

    def id(self):
        if self.random.random() < 0.06:
            top = 2**64 - 1
            return self.random.choice(["0", "0-0", "1-", "-1", "x", f"{top}-{top}", f"{top + 1}"])
        millis = self.random.randint(1, self._newest_id + 1)
        return str(millis) + self.random.choice(["-0", "-1", ""])

    def edge(self):
        return self.random.choice(["", "", "("]) + self.id()
