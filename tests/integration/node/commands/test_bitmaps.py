"""Bitmaps long enough for the word-wise paths, against a string of ones and zeros."""

import operator
import random

import pytest


def bits_of(data):
    return "".join(f"{byte:08b}" for byte in data)


@pytest.mark.parametrize("background", [b"\x00", b"\xff"])
def test_counts_and_searches_in_any_range(client, background):
    choose = random.Random(1)
    data = b"".join(background * choose.randrange(40) + choose.randbytes(1) for _ in range(12))
    client("SET", "key", data)
    bits = bits_of(data)
    for _ in range(300):
        first, last = sorted(choose.randrange(len(bits)) for _ in range(2))
        assert client("BITCOUNT", "key", first, last, "BIT") == bits.count("1", first, last + 1)
        for bit in "01":
            assert client("BITPOS", "key", bit, first, last, "BIT") == bits.find(bit, first,
                                                                                 last + 1)


@pytest.mark.parametrize("name, operation", [("AND", operator.and_), ("OR", operator.or_),
                                             ("XOR", operator.xor)])
def test_operands_of_different_lengths_are_padded_with_zeros(client, name, operation):
    choose = random.Random(1)
    for _ in range(30):
        a, b = (choose.randbytes(choose.randrange(1, 100)) for _ in range(2))
        client("MSET", "a", a, "b", b)
        size = client("BITOP", name, "a", "a", "b")
        assert size == max(len(a), len(b))
        assert client("GET", "a") == bytes(map(operation, a.ljust(size, b"\0"),
                                               b.ljust(size, b"\0")))
        client("BITOP", "NOT", "b", "b")
        assert client("GET", "b") == bytes(byte ^ 0xff for byte in b)


def test_a_field_of_any_width_leaves_its_neighbours_alone(client):
    choose = random.Random(1)
    bits = "0" * 160
    client("SET", "key", bytes(20))
    for width in range(1, 65):
        offset, pattern = choose.randrange(96), f"{choose.getrandbits(width):0{width}b}"
        value = int(pattern, 2) - (int(pattern[0]) << width)
        assert client("BITFIELD", "key", "SET", f"i{width}", offset, value,
                      "GET", f"i{width}", offset)[1] == value
        bits = bits[:offset] + pattern + bits[offset + width:]
        assert bits_of(client("GET", "key")) == bits


@pytest.mark.parametrize("command", [f"SETBIT key {2**32} 1", f"BITFIELD key SET u8 #{2**29} 1",
                                     f"BITFIELD key SET u1 0 1 INCRBY i64 #{2**62} 1"])
def test_an_offset_beyond_the_longest_string_is_refused(client, command):
    assert client.error(*command.split()) == "ERR bit offset is not an integer or out of range"
    assert client("EXISTS", "key") == 0
