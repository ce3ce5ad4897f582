"""Opens a SigMF archive in place: nothing is extracted, and nothing is held in memory.

The sigmf library unpacks a compressed archive into memory, and refuses one that is cut off.
"""

from __future__ import annotations

import gzip
import lzma
import posixpath
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from hierstitch.recording import fields, limits
from hierstitch.recording.metadata import Metadata, read_metadata

SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

DAMAGE = (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error)
"""What reading raises where an archive is cut off or corrupt."""

_MALFORMED = (
    *DAMAGE,
    tarfile.TarError,
    struct.error,
    IndexError,
    NotImplementedError,
    OverflowError,
    RecursionError,
)
# Both libraries take whatever size an index claims into memory.
_INDEX_BYTES = 1 << 20
_TAR_HEADER_BYTES = 16 << 10


class _Member(NamedTuple):
    size: int
    open: Callable[[], IO[bytes]]


class _Rationed:
    """A file that refuses large reads until `ration` is None."""

    def __init__(self, file: Any, largest: int) -> None:
        self.ration: int | None = _INDEX_BYTES
        self._file, self._largest = file, largest

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def read(self, size: int = -1) -> bytes:
        if self.ration is None:
            return bytes(self._file.read(size))
        allowed = min(self.ration, self._largest)
        data = self._file.read(size if 0 <= size <= allowed else allowed + 1)
        if len(data) > allowed:
            raise ValueError("its list of files is too large")
        self.ration -= len(data)
        return bytes(data)


class _Slice:
    """A tar member. Unlike `tarfile`'s own, it gives up what there is of one that is cut off."""

    def __init__(self, file: Any, unpack: Callable[[Any], Any], entry: tarfile.TarInfo) -> None:
        # A new decompressor: one that has met damage no longer knows its position.
        file.seek(0)
        self._file, self._left = unpack(file), entry.size
        self._file.seek(entry.offset_data)

    def read1(self, size: int) -> bytes:
        if not self._left:
            # The compressor's checksum comes after the rest of the archive.
            self._file.read(_INDEX_BYTES)
        data = self._file.read1(min(size, self._left))
        self._left -= len(data)
        return bytes(data)

    def read(self, size: int) -> bytes:
        return bytes(self._file.read(min(size, self._left)))


def open_archive(path: Path, stack: ExitStack) -> tuple[Metadata, IO[bytes], int]:
    """Return the archive's metadata, its samples' file, and that file's stated size."""
    file = stack.enter_context(path.open("rb"))
    room = max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * path.stat().st_size)
    magic = file.peek(6)
    try:
        if magic.startswith((b"PK\3\4", b"PK\5\6")):
            members = _list_zip(file, room)
        elif magic.startswith(b"\x1f\x8b"):
            members = _list_tar(file, gzip.open, room)
        elif magic.startswith(b"\xfd7zXZ\0"):
            members = _list_tar(file, lzma.open, room)
        else:
            members = _list_tar(file, lambda plain: plain, 2**62)
        return _open_recording(members)
    except _MALFORMED as error:
        raise ValueError(f"{path}: not a SigMF archive, or a damaged one: {error}") from None
    except (OSError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None


def _list_tar(file: Any, unpack: Callable[[Any], Any], room: int) -> dict[str, _Member]:
    members: dict[str, _Member] = {}
    rationed: Any = _Rationed(unpack(file), _TAR_HEADER_BYTES)
    with tarfile.open(fileobj=rationed, mode="r:") as tar:
        try:
            for count, entry in enumerate(tar, 1):
                _check_size(count, tar.offset, room)
                if entry.size < 0 or entry.issparse():
                    raise ValueError(f"{fields.show(entry.name)} is not stored as a plain file")
                if entry.isreg():
                    opener: Any = partial(_Slice, file, unpack, entry)
                    members[posixpath.normpath(entry.name)] = _Member(entry.size, opener)
        except (tarfile.ReadError, *DAMAGE):
            # Cut off. If the metadata came first, the samples up to here are still good.
            if not any(map(_is_metadata, members)):
                raise ValueError("cut off or damaged before its .sigmf-meta file") from None
    return members


def _list_zip(file: Any, room: int) -> dict[str, _Member]:
    rationed: Any = _Rationed(file, _INDEX_BYTES)
    archive = zipfile.ZipFile(rationed)
    rationed.ration = None
    entries = archive.infolist()
    _check_size(len(entries), sum(entry.file_size for entry in entries), room)
    for entry in entries:
        # `zipfile` unpacks the other methods without a bound on memory.
        if entry.flag_bits & 1 or entry.compress_type not in (0, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{fields.show(entry.filename)} is encrypted, or not deflated")
    return {
        posixpath.normpath(entry.filename): _Member(entry.file_size, partial(archive.open, entry))
        for entry in entries
    }


def _check_size(count: int, unpacked: int, room: int) -> None:
    if count > limits.MAX_MEMBERS:
        raise ValueError(f"holds more than the limit of {limits.MAX_MEMBERS} files")
    if unpacked > room:
        raise ValueError(
            f"would unpack to {unpacked >> 20:,} MiB; the limit for its size is {room >> 20:,} MiB"
        )


def _is_metadata(name: str) -> bool:
    # macOS adds a "._" twin of every file.
    return name.endswith(".sigmf-meta") and not posixpath.basename(name).startswith("._")


def _open_recording(members: dict[str, _Member]) -> tuple[Metadata, IO[bytes], int]:
    names = list(filter(_is_metadata, members))
    if not names:
        raise ValueError("holds no .sigmf-meta file")
    if len(names) > 1:
        raise ValueError(f"holds {len(names)} recordings, {fields.show(names)}: unpack one")
    (name,) = names
    metadata = read_metadata(members[name].open(), fields.show(name))
    usual = name.removesuffix("meta") + "data"
    named = posixpath.join(posixpath.dirname(name), metadata.dataset or "")
    data = members.get(named) or members.get(usual)
    if data is None:
        raise ValueError(f"holds no file {fields.show(named if metadata.dataset else usual)}")
    return metadata, data.open(), data.size
