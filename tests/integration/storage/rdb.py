"""Builds RDB bytes by hand, for what no server at hand would write."""

import struct


def _crc_of_byte(value):
    for _ in range(8):
        value = value >> 1 ^ (0x95AC9329AC4BC9B5 if value & 1 else 0)
    return value


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def with_checksum(data):
    crc = 0
    for byte in data:
        crc = _CRC_TABLE[(crc ^ byte) & 0xFF] ^ crc >> 8
    return data + struct.pack("<Q", crc)


def length(n):
    if n < 1 << 14:
        return bytes([n]) if n < 64 else struct.pack(">H", 0x4000 | n)
    return struct.pack(">BI", 0x80, n) if n < 1 << 32 else struct.pack(">BQ", 0x81, n)


def string(text):
    return length(len(text)) + text


def key(kind, name, value):
    return bytes([kind]) + string(name) + value


def file(version, *records):
    data = b"REDIS%04d" % version + b"".join(records) + b"\xff"
    return with_checksum(data) if version >= 5 else data


def payload(body, version=11):
    """What DUMP would give for `body`, which is a type and a value."""
    return with_checksum(body + struct.pack("<H", version))


def _ziplist_element(item):
    if isinstance(item, bytes):
        return string(item)
    if 0 <= item <= 12:
        return bytes([0xF1 + item])
    for lead, size in (0xFE, 1), (0xC0, 2), (0xF0, 3), (0xD0, 4), (0xE0, 8):
        if -(1 << size * 8 - 1) <= item < 1 << size * 8 - 1:
            return bytes([lead]) + item.to_bytes(size, "little", signed=True)


def _size(n):
    return bytes([n]) if n < 254 else struct.pack("<BI", 254, n)


def ziplist(*items):
    entries = [b""]
    for item in items:
        entries.append(_size(len(entries[-1])) + _ziplist_element(item))
    body = b"".join(entries)
    header = struct.pack("<IIH", len(body) + 11, len(body) + 10 - len(entries[-1]), len(items))
    return string(header + body + b"\xff")


def zipmap(fields, padding=b"\0\0"):
    entries = (_size(len(field)) + field + _size(len(value)) + bytes([len(padding)]) + value
               + padding for field, value in fields.items())
    return string(bytes([len(fields)]) + b"".join(entries) + b"\xff")


def listpack(*items):
    """Of strings below 64 bytes and integers from 0 to 127."""
    body = b"".join(bytes([item, 1]) if isinstance(item, int)
                    else bytes([0x80 | len(item), *item, len(item) + 1]) for item in items)
    return string(struct.pack("<IH", len(body) + 7, len(items)) + body + b"\xff")
