"""Reading a stored sketch, and writing a file so that it is whole or absent."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from typing import Any

from pyarrow import fs

from spark_fp.errors import CorruptSketchError, InputError, MissingFileError
from spark_fp.storage import format as stored
from spark_fp.storage.locations import PathLike, resolve
from spark_fp.tables.state import State


def read_stored(path: PathLike, filesystem: Any = None) -> State:
    filesystem, inner = resolve(path, filesystem)
    try:
        with filesystem.open_input_stream(inner, compression=None) as stream:
            magic = stream.read(len(stored.MAGIC))  # a huge file of another kind is not read
            return stored.from_bytes(magic + stream.read() if magic == stored.MAGIC else magic)
    except FileNotFoundError:
        raise MissingFileError(f"there is no sketch at {path}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except CorruptSketchError as error:
        raise CorruptSketchError(f"{path}: {error}") from None


def write_atomically(location: PathLike, data: bytes, filesystem: Any = None) -> None:
    filesystem, path = resolve(location, filesystem)
    if isinstance(filesystem, fs.LocalFileSystem):
        _write_local(path, data)
        return
    # An object store shows an object only once it is complete. Elsewhere a rename does that.
    direct = filesystem.type_name in ("s3", "gcs")
    draft = path if direct else _draft_beside(path)
    with filesystem.open_output_stream(draft, compression=None) as stream:
        stream.write(data)
    if not direct:
        filesystem.move(draft, path)


def _write_local(path: str, data: bytes) -> None:
    if os.path.exists(path) and not os.path.isfile(path):  # /dev/stdout, or a pipe
        with open(path, "wb") as stream:
            stream.write(data)
        return
    path = os.path.realpath(path)
    if not os.path.isdir(os.path.dirname(path)):
        raise MissingFileError(f"cannot write {path}: its folder does not exist")
    draft = _draft_beside(path)
    try:
        with open(draft, "xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)


def _draft_beside(path: str) -> str:
    """A hidden name, so that a folder's readers pass over what a killed writer left."""
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{name[:40]}.{secrets.token_hex(6)}.tmp")
