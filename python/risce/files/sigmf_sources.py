"""Finds the SigMF recordings behind a name: a pair of files, an archive or a collection.

An archive is read in place. Nothing in it is ever written to the disk.
"""

import json
import lzma
import posixpath
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

from ..model import InputError
from .errors import FilePath, naming, open_regular
from .sample_file import Opener
from .sigmf_meta import Json
from .text import decode, read_text

META_SUFFIX, DATA_SUFFIX, COLLECTION_SUFFIX = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_METADATA_BYTES = 1 << 27
MAX_MEMBERS = 4096
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError)


@dataclass(frozen=True)
class Source:
    """One recording's metadata, called `name`, and its `size` bytes of samples."""

    name: str
    document: Json
    data_name: str
    open: Opener
    size: int


def paths_of(path: FilePath) -> tuple[Path, Path]:
    """The metadata and the samples of the recording that `path` names, with or without a suffix."""
    given = Path(path)
    stem = given.with_suffix("") if given.suffix in (META_SUFFIX, DATA_SUFFIX) else given
    return Path(f"{stem}{META_SUFFIX}"), Path(f"{stem}{DATA_SUFFIX}")


def find_sources(path: Path) -> list[Source] | None:
    """None if `path` is a file of another kind."""
    if path.name.lower().endswith(ARCHIVE_SUFFIXES):
        with naming(path):
            return _in_archive(path)
    if path.suffix == COLLECTION_SUFFIX:
        with naming(path):
            names = _stream_names(read_text(path, MAX_METADATA_BYTES))
        return [_pair(paths_of(path.parent / name)[0]) for name in names]
    meta_path, data_path = paths_of(path)
    if path in (meta_path, data_path) or meta_path.exists():
        return [_pair(meta_path)]
    with naming(path), open_regular(path):
        return None


def _pair(meta_path: Path) -> Source:
    with naming(meta_path):
        document = _document(read_text(meta_path, MAX_METADATA_BYTES), "global")
        data_path = meta_path.with_name(_data_name(meta_path.name, document))
    with naming(data_path):
        size = data_path.stat().st_size
    return Source(str(meta_path), document, str(data_path), partial(open_regular, data_path), size)


def _document(text: str, top_key: str) -> Json:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is truncated or damaged: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get(top_key), dict):
        raise InputError(f"is not valid SigMF: it lacks the object {top_key}")
    return document


def _data_name(meta_name: str, document: Json) -> str:
    if document["global"].get("core:metadata_only"):
        raise InputError("is metadata without samples")
    usual = meta_name.removesuffix(META_SUFFIX) + DATA_SUFFIX
    return _plain_name("core:dataset", document["global"].get("core:dataset", usual))


def _plain_name(key: str, name: Any) -> str:
    if not isinstance(name, str) or name in ("", ".", "..") or set(name) & set("/\\\0"):
        raise InputError(f"{key} must name a file in the same folder, not {name!r:.60}")
    return name


def _stream_names(text: str) -> list[str]:
    streams = _document(text, "collection")["collection"].get("core:streams")
    if not isinstance(streams, list) or not 0 < len(streams) <= MAX_MEMBERS:
        raise InputError(f"core:streams must list 1 to {MAX_MEMBERS} recordings")
    # Each is an object, or in the first versions of the standard a list of name and hash.
    names = [it.get("name") if isinstance(it, dict) else it for it in streams]
    names = [it[0] if isinstance(it, list) and it else it for it in names]
    return [_plain_name("core:streams", name) for name in names]


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0].rstrip(":")
        raise InputError(f"is truncated or damaged: {cause}") from None


@contextmanager
def _archive(path: Path) -> Iterator[tuple[Iterator[tuple[str, int]], Callable[[str], Any]]]:
    """Its files' names and sizes, and the function that opens one."""
    with open_regular(path) as file, _damage_named():
        is_zip = file.read(2) == b"PK" and zipfile.is_zipfile(file)
        file.seek(0)
        if is_zip:
            with zipfile.ZipFile(file) as zipped:
                yield ((it.filename, it.file_size) for it in zipped.infolist()), zipped.open
        else:
            with tarfile.open(fileobj=file) as tar:
                yield ((it.name, it.size) for it in tar if it.isfile()), tar.extractfile


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with _archive(path) as (_, open_member), open_member(name) as file:
        yield file


def _in_archive(path: Path) -> list[Source]:
    with _archive(path) as (members, open_member):
        sizes = dict(islice(members, MAX_MEMBERS + 1))
        if len(sizes) > MAX_MEMBERS:
            raise InputError(f"holds more than the limit of {MAX_MEMBERS} files")
        # macOS adds a file ._NAME beside each.
        names = sorted(name for name in sizes if not posixpath.basename(name).startswith("._"))
        described = [name for name in names if name.endswith((META_SUFFIX, COLLECTION_SUFFIX))]
        if sum(sizes[name] for name in described) > MAX_METADATA_BYTES:
            raise InputError(f"its metadata is larger than the limit of {MAX_METADATA_BYTES} bytes")
        texts = {name: decode(open_member(name).read()) for name in described}
    sources, order = {}, None
    for name, text in texts.items():
        folder, base = posixpath.split(name)
        with naming(name):
            if name.endswith(COLLECTION_SUFFIX):
                order = _stream_names(text)
                continue
            document = _document(text, "global")
            data = posixpath.join(folder, _data_name(base, document))
            if data not in sizes:
                raise InputError(f"the archive lacks its samples, {data}")
        opener = partial(_member, path, data)
        sources[name] = Source(f"{path}/{name}", document, f"{path}/{data}", opener, sizes[data])
    if not sources:
        raise InputError(f"holds no {META_SUFFIX} file")
    rank = {name.removesuffix(META_SUFFIX) + META_SUFFIX: n for n, name in enumerate(order or [])}
    in_order = sorted(sources, key=lambda name: rank.get(posixpath.basename(name), len(rank)))
    return [sources[name] for name in in_order]
