"""The bytes and the text of a file, however it was compressed and encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..errors import InputError
from ..files import PathLike

MAX_BYTES = 1_000_000_000

_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ\0": lzma}
_DEFLATE_RATIO = 1032  # the most that gzip can achieve
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")


@contextmanager
def open_unpacked(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file, through the packer that its first bytes name."""
    try:
        with Path(path).open("rb") as file:
            head = file.peek(16)
            packer = next((p for mark, p in _PACKERS.items() if re.match(mark, head)), None)
            yield packer.open(file) if packer else file
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"Cannot read '{path}': {cause}.") from None
        raise InputError(f"'{path}' is truncated or damaged: {error}.") from None


def read_head(path: PathLike) -> bytes:
    """The first bytes of a file, unpacked, by which its format is known."""
    with open_unpacked(path) as stream:
        return stream.read(1 << 16)


def read_bytes(path: PathLike, limit: int | None = None) -> bytes:
    """The content of a file, unpacked, which may have `limit` bytes or else `MAX_BYTES`."""
    limit = limit or MAX_BYTES
    allowed = f"such a file may have {limit / 1e6:,.0f} MB"
    with open_unpacked(path) as stream:
        if (size := Path(path).stat().st_size) > limit:
            raise InputError(f"'{path}' has {size / 1e6:,.0f} MB; {allowed}.")
        if isinstance(stream, gzip.GzipFile):
            with Path(path).open("rb") as file:  # gzip ends with the size, modulo 4 GB
                file.seek(max(size - 4, 0))
                stated = int.from_bytes(file.read(), "little")
            if limit < stated <= _DEFLATE_RATIO * size:
                raise InputError(
                    f"'{path}' unpacks to {stated / 1e6:,.0f} MB, or is truncated; {allowed}."
                )
        parts = []
        while part := stream.read(1 << 24):
            parts.append(part)
            if stream.tell() > limit:
                raise InputError(f"'{path}' is too large once unpacked; {allowed}.")
    return b"".join(parts)


def read_text(path: PathLike, limit: int | None = None) -> str:
    """Return the text of a file in UTF-8, -16, -32 or a Western code page, with ``\\n`` endings."""
    raw = read_bytes(path, limit)
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"'{path}' is truncated, or is not a text file.") from None
        # Numbers are the same in every code page; only accents in the header can differ.
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return _plain(path, text)


def text_blocks(path: PathLike, size: int) -> Iterator[str]:
    """The text that `read_text` gives, in blocks of whole lines and about `size` characters."""
    head = read_head(path)
    encoding = _encoding(head)
    errors = "replace" if encoding == "utf-8" else "strict"
    try:
        codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:
        encoding = "cp1252" if encoding == "utf-8" else encoding
    with open_unpacked(path) as stream:
        stream.read(len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8))
        file = io.TextIOWrapper(stream, encoding, errors)
        try:
            while block := file.read(size):
                block = _plain(path, block + (rest := file.readline(size)))
                if len(rest) == size:
                    raise InputError(f"'{path}' has a line of over {size:,} characters.")
                yield block
        except UnicodeDecodeError:
            raise InputError(f"'{path}' is truncated, or is not a text file.") from None


def _plain(path: PathLike, text: str) -> str:
    if "\0" in text or _BINARY.search(text, 0, 4096):
        raise InputError(f"'{path}' is not a text file. Export or unpack it as plain text.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(raw: bytes) -> str:
    """The encoding given by a byte-order mark, or by where the zero bytes fall."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:4096]
    zeros = tuple(head[start::4].count(0) > len(head) / 8 for start in range(4))
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get(zeros, "utf-8")  # type: ignore[arg-type]
