"""A quick way through ZIP archives of small members without compression.

`zipfile` spends longer on each such member than its data take. It still gets all that is unusual.
"""

import struct
import zipfile
import zlib
from typing import BinaryIO

_MOST_BYTES = 1 << 24
_LOCAL = struct.Struct("<4s5H3L2H")
_CENTRAL = struct.Struct("<4s6H3L5H2L")
_END = struct.Struct("<4s4H2LH")
_LOCAL_MARK = b"PK\x03\x04"
# Version 2.0, no flags, stored, and dated 1 January 1980, so that equal data give equal files.
_PLAIN = (20, 0, 0, 0, 33)
_MADE_ON_UNIX, _OWNER_ONLY = 3 << 8 | 20, 0o600 << 16


def read(file: BinaryIO, info: zipfile.ZipInfo) -> bytes | None:
    """The member, if it is plain and sound. Otherwise `zipfile` must read it, or name the fault."""
    is_stored = info.compress_type == zipfile.ZIP_STORED and info.compress_size == info.file_size
    if not is_stored or info.flag_bits or info.file_size > _MOST_BYTES:
        return None
    file.seek(info.header_offset)
    mark, *_, n_name, n_extra = _LOCAL.unpack(file.read(_LOCAL.size))
    if mark != _LOCAL_MARK or file.read(n_name + n_extra)[:n_name] != info.orig_filename.encode():
        return None
    data = file.read(info.file_size)
    return data if len(data) == info.file_size and zlib.crc32(data) == info.CRC else None


def write(file: BinaryIO, members: dict[str, bytes]) -> None:
    """The bytes that `zipfile` would write, for a few members whose names are ASCII."""
    if sum(map(len, members.values())) > _MOST_BYTES:
        with zipfile.ZipFile(file, "w") as archive:
            for name, data in members.items():
                archive.writestr(zipfile.ZipInfo(name), data)
        return
    body, index = bytearray(), bytearray()
    for name, data in members.items():
        label = name.encode("ascii")
        fields = (*_PLAIN, zlib.crc32(data), len(data), len(data), len(label), 0)
        index += _CENTRAL.pack(
            b"PK\x01\x02", _MADE_ON_UNIX, *fields, 0, 0, 0, _OWNER_ONLY, len(body)
        )
        index += label
        body += _LOCAL.pack(_LOCAL_MARK, *fields) + label + data
    count = len(members)
    file.write(
        body + index + _END.pack(b"PK\x05\x06", 0, 0, count, count, len(index), len(body), 0)
    )
