"""The container of a saved file: a ZIP archive of one JSON document and NumPy arrays."""

from __future__ import annotations

import io
import json
import math
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np

from robustpen.data.limits import memory
from robustpen.storage.fields import Damage, Fields, decoding, require

FORMAT = "robustpen"
#: The newest version. A file gets the oldest whose readers would not misread it.
VERSION = 3
DOCUMENT = "robustpen.json"

#: A path, or a file opened in binary mode.
File = str | bytes | os.PathLike | IO[bytes]
Arrays = dict[str, np.ndarray]

_STORED_TYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}
_ZIP_START = b"PK\x03\x04"
#: Reading a member holds about this many copies of it at once.
_COPIES = 3


def write(file: File, content: bytes) -> None:
    """Write an archive. A path gets all of it, or else keeps what it held."""
    if hasattr(file, "write"):
        file.write(content)
        return
    path = _path(file)
    try:
        with _replacing(os.path.realpath(path)) as stream:
            stream.write(content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None


def packed(document: Mapping[str, Any], arrays: Mapping[str, np.ndarray], version: int) -> bytes:
    """The bytes of an archive."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        # A bare ZipInfo has a fixed date, so that equal results give equal files.
        text = json.dumps({"format": FORMAT, "version": version, **document}, allow_nan=False)
        archive.writestr(zipfile.ZipInfo(DOCUMENT), text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            stored = np.ascontiguousarray(array, _STORED_TYPES[array.dtype.kind])
            member = io.BytesIO()
            np.lib.format.write_array(member, stored, (1, 0), allow_pickle=False)
            archive.writestr(
                zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED, 1
            )
    return buffer.getvalue()


def _path(file: Any) -> str:
    if not isinstance(file, (str, bytes, os.PathLike)):
        raise TypeError(f"path must be a file name or a binary file, not {type(file).__name__}")
    return os.path.expanduser(os.fsdecode(file))


@contextmanager
def _replacing(path: str) -> Iterator[IO[bytes]]:
    """Open a new file beside ``path``, which takes its place once it is complete and on disk."""
    exists = os.path.exists(path)
    if exists and not os.path.isfile(path):
        raise ValueError(f"cannot save to {path!r}: it is a directory or a device, not a file")
    if exists:
        # A rename would overwrite even a file that is marked read-only.
        os.close(os.open(path, os.O_WRONLY))
    partial = os.path.join(os.path.dirname(path), f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "xb") as stream:
            if exists:
                shutil.copymode(path, partial)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    finally:
        with suppress(OSError):
            os.remove(partial)


def label(file: File) -> str:
    """How messages name a file."""
    return "the file" if hasattr(file, "read") else repr(_path(file))


def damaged(name: str, problem: object) -> ValueError:
    """The error for a file of ours that cannot be used."""
    return ValueError(f"{name} is truncated or damaged: {problem}")


@contextmanager
def opened(file: File) -> Iterator[Fields]:
    """Give the document, once the version is right, and arrays that are read on demand."""
    if isinstance(file, io.TextIOBase):
        raise TypeError("the file must be opened in binary mode, 'rb'")
    with io.BytesIO(file.read()) if hasattr(file, "read") else open(_path(file), "rb") as stream:
        try:
            yield _unpacked(stream, label(file))
        except Damage as error:
            raise damaged(label(file), error) from error.__cause__


def _unpacked(stream: IO[bytes], name: str) -> Fields:
    start = stream.read(30 + len(DOCUMENT))
    if _ZIP_START.startswith(start[:4]) and len(start) < 30 + len(DOCUMENT):
        raise damaged(name, f"it has only {len(start)} bytes" if start else "it is empty")
    if not start.startswith(_ZIP_START):
        raise _foreign(name, "; it looks like a pickle" if start[:1] == b"\x80" else "")
    with decoding("the archive"):
        archive = zipfile.ZipFile(stream)
        ours = DOCUMENT in archive.namelist() or start.endswith(DOCUMENT.encode())
        document: Any = json.loads(_member(archive, DOCUMENT)) if ours else None
    _check_version(document, name)
    return Fields(document, _Arrays(archive))


class _Arrays(Mapping[str, np.ndarray]):
    """Reads an array when it is asked for, so that an unknown member may hold anything."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.names = {name[:-4] for name in archive.namelist() if name.endswith(".npy")}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.names:
            raise KeyError(name)
        with decoding(f"the array {name}"):
            return _array(_member(self.archive, f"{name}.npy"))

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    info = archive.getinfo(name)
    known = info.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    require(known, f"{name} is compressed in an unknown way")
    require(_COPIES * info.file_size < memory(), f"{name} is too large for the memory here")
    with archive.open(info) as member:
        # Without a limit, zipfile inflates all that there is before it looks at the stated size.
        return member.read(info.file_size + 1)


def _foreign(name: str, note: str = "") -> ValueError:
    return ValueError(f"{name} is not a robustpen file, as written by save(){note}")


def _check_version(document: Any, name: str) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _foreign(name)
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise damaged(name, f"its format version is {version!r}")
    if version > VERSION:
        raise ValueError(
            f"{name} was saved by a newer robustpen, in format version {version}; this release "
            f"reads up to version {VERSION}, so upgrade robustpen"
        )


def _array(content: bytes) -> np.ndarray:
    """Read a .npy member. NumPy's own reader would allocate whatever the header claims."""
    stream = io.BytesIO(content)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unknown header")
    try:
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    except Exception as error:  # It passes on whatever Python's tokenizer raises.
        raise ValueError("an array has an unreadable header") from error
    if dtype.str not in _STORED_TYPES.values():
        raise ValueError(f"an array has the type {dtype}")
    if (
        min(shape, default=0) < 0
        or math.prod(shape) * dtype.itemsize != len(content) - stream.tell()
    ):
        raise ValueError("an array is not as long as its header says")
    values = np.frombuffer(content, dtype, offset=stream.tell()).astype(dtype.newbyteorder("="))
    return values.reshape(shape, order="F" if fortran else "C")
