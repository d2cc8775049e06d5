"""What the options that name a catalogue and a map have in common."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, check_keys
from ..files import PathLike, find_file

Selector = int | str


def file_and_keys(
    option: Any, keys: Iterable[str], where: str, folders: Iterable[PathLike], must_exist: bool
) -> tuple[Path, dict[str, Any]]:
    """The file of an option that is a file name or a mapping, and the mapping's keys."""
    option = option if isinstance(option, Mapping) else {"file": option}
    given = dict(check_keys(option, ("file", *keys), where))
    if "file" not in given:
        raise InputError(f"{where}: the key 'file' is missing.")
    name, folders = given.pop("file"), list(folders)
    try:
        return find_file(name, where, folders), given
    except InputError:
        if must_exist or not isinstance(name, str | os.PathLike) or not os.fspath(name):
            raise
        return Path(folders[0] if folders else Path.cwd(), os.path.expanduser(name)), given


def check_selector(value: Any, where: str) -> Selector:
    """Return `value` if it is a name, or a number from 0."""
    if (type(value) is int and value >= 0) or (isinstance(value, str) and value):
        return value
    raise InputError(f"{where}: expected a name, or a number from 0, got {value!r}.")


@contextmanager
def naming(where: str) -> Iterator[None]:
    """Put the option's name before errors that only name its file."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(where):
            raise
        raise InputError(f"{where}: {error}") from None
