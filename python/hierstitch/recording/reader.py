"""Finds a recording by any of its names, and streams its samples."""

from __future__ import annotations

import errno
import hashlib
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sigmf.sigmffile import get_sigmf_filenames

from hierstitch.recording import archive
from hierstitch.recording.metadata import Metadata, read_metadata
from hierstitch.recording.samples import FORMATS, SampleType, format_of

_LOG = logging.getLogger(__name__)
_CHUNK_BYTES = 1 << 19


class Recording:
    """An open recording, to be read once from start to end.

    Attributes:
        metadata: What it says of itself. A raw file says only its sample type.
        samples: How many samples it should hold; None for a pipe.
        troubles: Once it has been read, a sentence for each thing wrong with the file.
    """

    def __init__(self, metadata: Metadata, file: Any, size: int | None) -> None:
        self.metadata = metadata
        self.troubles: list[str] = []
        self._file, self._size = file, size
        self._stride = metadata.sample_type.size * metadata.channels
        self._hash = hashlib.sha512() if metadata.sha512 else None
        self._position = 0
        self._damage = ""
        self.samples: int | None = None
        if size is not None:
            extra = metadata.trailing_bytes + sum(each.header_bytes for each in metadata.captures)
            if extra > size:
                raise ValueError(
                    f"core:header_bytes and core:trailing_bytes add up to {extra:,} bytes, "
                    f"but the samples' file has {size:,}"
                )
            self.samples = (size - extra) // self._stride

    def chunks(self, channel: int = 0) -> Iterator[NDArray[np.complex64]]:
        """Yield one channel's samples, a bounded number at a time."""
        count, rest = 0, b""
        for piece in self._sample_bytes():
            data = rest + piece
            whole = len(data) - len(data) % self._stride
            samples, rest = self.metadata.sample_type.decode(data[:whole]), data[whole:]
            count += whole // self._stride
            yield np.ascontiguousarray(samples[channel :: self.metadata.channels])
        # Only a read past the end makes an archive verify its checksum.
        self._skip(self.metadata.trailing_bytes + 1)
        self._judge(count, len(rest))

    def _sample_bytes(self) -> Iterator[bytes]:
        end = None if self._size is None else self._size - self.metadata.trailing_bytes
        headers = 0
        for capture in self.metadata.captures:
            boundary = capture.start * self._stride + headers
            if capture.header_bytes and (end is None or boundary + capture.header_bytes <= end):
                yield from self._read_to(boundary)
                self._skip(capture.header_bytes)
                headers += capture.header_bytes
        yield from self._read_to(end)

    def _skip(self, count: int) -> None:
        for _ in self._read_to(self._position + count):
            pass

    def _read_to(self, end: int | None) -> Iterator[bytes]:
        while not self._damage and (end is None or self._position < end):
            wanted = _CHUNK_BYTES if end is None else min(_CHUNK_BYTES, end - self._position)
            try:
                # `read` would wait for a pipe to fill, and lose what came before any damage.
                piece = self._file.read1(wanted)
            except archive.DAMAGE as error:
                self._damage = str(error) or "it ends early"
                return
            if not piece:
                return
            self._position += len(piece)
            if self._hash:
                self._hash.update(piece)
            yield piece

    def _judge(self, count: int, spare_bytes: int) -> None:
        expected = max(self.samples or 0, self.metadata.annotated_samples)
        if self._damage:
            trouble = f"the archive is cut off or damaged after {count:,} samples: {self._damage}"
        elif count < expected:
            trouble = f"the recording is cut off: it has {count:,} of {expected:,} samples"
        elif spare_bytes:
            trouble = f"the recording is cut off in the middle of sample {count:,}"
        elif self._hash and self._hash.hexdigest() != self.metadata.sha512:
            trouble = "the samples do not match core:sha512: the file is cut off or was changed"
        else:
            return
        self.troubles.append(trouble)


@contextmanager
def open_recording(name: str, sample_format: str | None = None) -> Iterator[Recording]:
    """Open a SigMF recording, a raw file or, for `-`, standard input.

    Args:
        name: Either file of a SigMF pair, their stem, an archive, or a raw file.
        sample_format: One of `FORMATS`. It overrides the extension and the metadata.

    Raises:
        OSError: A file is missing or cannot be read.
        ValueError: It is no recording, or it asks for more than the limits allow.
    """
    with ExitStack() as stack:
        if name == "-":
            metadata = _raw_metadata("standard input", sample_format)
            yield Recording(metadata, sys.stdin.buffer, None)
            return
        metadata, file, size = _open(Path(name), sample_format, stack)
        if sample_format and (asked := SampleType(sample_format)).name != metadata.sample_type.name:
            _LOG.warning(
                "reading %s, though the file says %s", asked.name, metadata.sample_type.name
            )
            metadata = replace(metadata, sample_type=asked)
        yield Recording(metadata, file, size)


def _open(
    path: Path, sample_format: str | None, stack: ExitStack
) -> tuple[Metadata, Any, int | None]:
    if not path.name or path.name == "..":
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    names = get_sigmf_filenames(path)
    description, data = names["meta_fn"], names["data_fn"]
    exists = path.exists() and not path.is_dir()
    if path.name.lower().endswith(archive.SUFFIXES):
        return archive.open_archive(_regular(path), stack)
    if path.suffix == ".sigmf-collection":
        raise ValueError(f"{path} is a collection: name one of its recordings")
    if path == description or description.exists():
        with _regular(description).open("rb") as file:
            metadata = read_metadata(file, str(description))
        if metadata.dataset:
            data = _beside(description, metadata.dataset)
        if path in (description, data) or not exists or not (sample_format or format_of(path)):
            return metadata, stack.enter_context(_regular(data).open("rb")), data.stat().st_size
    if not exists:
        for suffix in archive.SUFFIXES:
            if (packed := path.with_name(path.name + suffix)).is_file():
                return archive.open_archive(packed, stack)
        path = data if data.exists() else path
    raw = stack.enter_context(path.open("rb"))
    what = f"{description} is missing, so {path}" if path == data else str(path)
    metadata = _raw_metadata(what, sample_format or format_of(path))
    return metadata, raw, path.stat().st_size if path.is_file() else None


def _raw_metadata(what: str, sample_format: str | None) -> Metadata:
    if sample_format is None:
        raise ValueError(
            f"{what} does not say what its samples are: give --format {'|'.join(FORMATS)}"
        )
    return Metadata(SampleType(sample_format))


def _regular(path: Path) -> Path:
    """Refuse a pipe or a device, which could block or never end."""
    path.stat()
    if not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    return path


def _beside(description: Path, dataset: str) -> Path:
    path = description.with_name(dataset)
    if Path(os.path.realpath(path)).parent != description.parent.resolve():
        raise ValueError(f"{description}: core:dataset is a link that leads out of its folder")
    return path
