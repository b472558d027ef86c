"""The least .sas7bdat file that holds a small table of numbers. No Python package writes one."""

from struct import pack

import numpy as np

MAGIC = bytes(12) + bytes.fromhex("c2ea8160 b31411cf bd920800 09c7318c 181f1011")
HEADER, PAGE = 1024, 8192


def block(size, fields):
    """Zeros, but for the `fields` at their offsets."""
    whole = bytearray(size)
    for at, field in fields.items():
        whole[at : at + len(field)] = field
    return bytes(whole)


def listed(signature, content):
    return pack("<iH6x", signature, len(content) + 8) + content + bytes(8)


def sas7bdat(table, formats):
    """32-bit and little-endian: a header, a page that describes the columns, and one of rows.

    Each of the `formats` has the width 12.
    """
    (n, p), names = table.shape, list(table)
    words = [*names, *(formats.get(name, "") for name in names)]
    places = [pack("<3H", 0, 8 + 16 * k, len(word)) for k, word in enumerate(words)]
    parts = [
        block(480, {0: b"\xf7" * 4, 20: pack("<2i", 8 * p, n), 60: pack("<i", n)}),
        block(12, {0: b"\xf6" * 4, 4: pack("<i", p)}),
        listed(-3, "".join(word.ljust(16) for word in words).encode()),
        listed(-1, b"".join(place + bytes(2) for place in places[:p])),
        listed(-4, b"".join(pack("<2i2xBx", 8 * j, 8, 1) for j in range(p))),
        *(block(52, {0: pack("<i", -1026), 12: b"\x0c", 34: place}) for place in places[p:]),
    ]
    starts = (PAGE - np.cumsum(list(map(len, parts)))).tolist()
    described = dict(zip(starts, parts, strict=True))
    pointers = b"".join(pack("<2i4x", at, len(part)) for at, part in described.items())
    header = {0: MAGIC, 37: b"\x01", 70: b"\x14", 196: pack("<3i", HEADER, PAGE, 2)}
    return (
        block(HEADER, header | {84: b"SAS FILE", 216: b"9.0401M0"})
        + block(PAGE, {16: pack("<3H", 0, len(parts), len(parts)), 24: pointers} | described)
        + block(PAGE, {16: pack("<2H", 256, n), 24: table.to_numpy("<f8").tobytes()})
    )
