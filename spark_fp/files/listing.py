"""From paths, folders and globs to the data files in them, by Spark's rules."""

from __future__ import annotations

import os
import posixpath
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
from pyarrow import fs

from spark_fp.errors import InputError, MissingFileError, SparkFpWarning
from spark_fp.files import partitions
from spark_fp.names import alternatives, as_list
from spark_fp.storage.locations import PathLike, resolve

STANDARD_INPUT = "-"
# Folders whose log decides which files count: reading every file would be wrong.
_TABLE_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "_spark_metadata": "streaming output"}
_GLOB_PARTS = re.compile(r"\*\*/|\*|\?|\[[^\]/]+\]|\{[^}]*\}")

Paths = PathLike | Sequence[PathLike]


@dataclass
class DataFile:
    filesystem: fs.FileSystem | None  # None for standard input or a pipe, read once and in order
    path: str
    size: int
    partition: dict[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return "standard input" if self.path == STANDARD_INPUT else self.path


def find_files(paths: Paths, filesystem: Any = None) -> list[DataFile]:
    if not (locations := as_list(paths)):
        raise InputError("no input paths were given")
    files: list[DataFile] = []
    for location in locations:
        if not isinstance(location, str | os.PathLike) or not os.fspath(location):
            raise InputError(f"expected a path, not {location!r}")
        try:
            files += _files_at(location, filesystem)
        except InputError:
            raise
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"cannot list {location}: {error}") from None
    repeats = [path for path, n in Counter(file.path for file in files).items() if n > 1]
    if repeats:
        note = f"files that are named twice count twice, such as {repeats[0]}"
        warnings.warn(note, SparkFpWarning, stacklevel=3)
    for name in {name for file in files for name in file.partition}:
        having = [file.partition for file in files if name in file.partition]
        scalars = partitions.typed({partition[name] for partition in having})
        for partition in having:
            partition[name] = scalars[partition[name]]
    return files


def is_hidden(name: str) -> bool:
    return name[:1] == "." or (name[:1] == "_" and "=" not in name) or name.endswith("._COPYING_")


def _files_at(location: PathLike, filesystem: Any) -> list[DataFile]:
    if location == STANDARD_INPUT:
        return [DataFile(None, STANDARD_INPUT, 0)]
    store, path = resolve(location, filesystem)
    matches = [store.get_file_info(path.rstrip("/") or "/")]
    if matches[0].type == fs.FileType.Unknown:
        return [DataFile(None, path, 0)]
    if matches[0].type == fs.FileType.NotFound:
        matches = _glob(store, path.rstrip("/"))
    if not matches:
        folder, name = posixpath.split(path.rstrip("/"))
        nearby = sorted(info.base_name for info in _children(store, folder))
        hint = alternatives(name, nearby, f"entries in {folder}")
        raise MissingFileError(f"nothing matches {location}; {hint}")
    files = []
    for match in matches:
        files += [DataFile(store, match.path, match.size)] if match.is_file else _walk(store, match)
    if not files:
        raise MissingFileError(f"there are no data files in {location}")
    return files


def _children(store: fs.FileSystem, folder: str, recursive: bool = False) -> list[fs.FileInfo]:
    if store.get_file_info(folder).type != fs.FileType.Directory:
        return []
    infos = store.get_file_info(fs.FileSelector(folder, recursive=recursive))
    return sorted(infos, key=lambda info: info.path)


def _walk(store: fs.FileSystem, folder: fs.FileInfo) -> list[DataFile]:
    found = []
    for info in _children(store, folder.path, recursive=True):
        steps = info.path[len(folder.path) :].strip("/").split("/")
        kind = "Iceberg" if steps[-1].endswith(".metadata.json") else _TABLE_LOGS.get(steps[-1])
        if kind:
            raise InputError(
                f"{folder.path} holds a {kind} table, whose log says which files count; "
                "read it as a DataFrame and call spark_fp.spark.sketch"
            )
        if info.is_file and not any(map(is_hidden, steps)):
            found.append((steps, info))
    # Spark reads only the top of a folder that has files there and no partitions.
    nested = [steps for steps, _ in found if len(steps) > 1]
    if 0 < len(nested) < len(found) and not any(partitions.values_in(s[:-1]) for s in nested):
        note = f"as in Spark, the subfolders of {folder.path} are not read; name them to read them"
        warnings.warn(note, SparkFpWarning, stacklevel=2)
        found = [(steps, info) for steps, info in found if len(steps) == 1]
    if empty := [info.path for _, info in found if not info.size]:
        note = f"as in Spark, {len(empty)} files of zero bytes are passed over, such as {empty[0]}"
        warnings.warn(note, SparkFpWarning, stacklevel=2)
    return [
        DataFile(store, info.path, info.size, partitions.values_in(steps[:-1]))
        for steps, info in found
        if info.size
    ]


def _glob(store: fs.FileSystem, pattern: str) -> list[fs.FileInfo]:
    if not (first := _GLOB_PARTS.search(pattern)):
        return []
    root = pattern[: first.start()].rpartition("/")[0]
    rest = pattern[len(root) + 1 :]
    regex = re.compile(_glob_regex(rest))
    matches: list[fs.FileInfo] = []
    folders: set[str] = set()
    for info in _children(store, root or "/", recursive="/" in rest):
        steps = info.path[len(root) + 1 :].split("/")
        if not regex.fullmatch("/".join(steps)) or any(map(is_hidden, steps)):
            continue
        if not any("/".join(steps[:depth]) in folders for depth in range(1, len(steps))):
            matches.append(info)
            folders.add("/".join(steps))
    return matches


def _glob_regex(pattern: str) -> str:
    regex, position = "", 0
    for part in _GLOB_PARTS.finditer(pattern):
        regex += re.escape(pattern[position : part.start()])
        position, text = part.end(), part[0]
        if text[0] == "{":
            regex += f"(?:{'|'.join(map(_glob_regex, text[1:-1].split(',')))})"
        elif text[0] == "[":
            letters = re.escape(text[1:-1].lstrip("!^")).replace("\\-", "-")
            regex += f"[{'^' * (text[1] in '!^')}{letters}]"
        else:
            regex += {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}[text]
    return regex + re.escape(pattern[position:])
