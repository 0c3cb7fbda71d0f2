"""A file's contents under its name, for the readers to open anywhere and at any time."""

import codecs
import contextlib
import io
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeGuard

from fastdate._errors import InputError, Remarks


@dataclass(frozen=True, eq=False)
class FileContents:
    name: str
    data: bytes = field(repr=False)

    def __fspath__(self) -> str:
        return self.name

    def __str__(self) -> str:
        return self.name


Source = str | os.PathLike[str]

MAX_BYTES = 2**30  # of one file, after decompression
_CHUNK = 2**22
_MARKS = (  # UTF-32's marks begin like UTF-16's, so they go first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    (b"\x28\xb5\x2f\xfd", "is compressed with zstd. Unpack it first, with `zstd -d`"),
    (b"PK\x03\x04", "is a zip archive or an office document. Unpack it, or save it as plain text"),
    (b"\xd0\xcf\x11\xe0", "is an old or encrypted Office file. Save it as .xlsx, .csv or text"),
    (b"%PDF-", "is a PDF. Give a plain text file"),
    (b"{\\rtf", "is rich text (RTF). Save it as plain text"),
)


def describe(source: Source) -> str:
    """How messages name a file."""
    return "standard input" if source == "-" else os.fspath(source)


def is_file(value: object) -> TypeGuard[Source]:
    """Whether a value names a regular file, which can be read more than once."""
    if not isinstance(value, str | os.PathLike) or value == "-":
        return False
    return isinstance(value, FileContents) or os.path.isfile(value)


def stem(path: Source) -> str:
    """A file's name without its folder, its extension and any suffix of compression."""
    return Path(re.sub(r"(?i)\.(gz|xz|bz2)$", "", os.fspath(path))).stem


def read_text(source: Source, remarks: Remarks | None = None, limit: int = MAX_BYTES) -> str:
    """A file, or standard input for "-", with `\\n` for every line end and no byte-order mark."""
    return decode(read_bytes(source, limit), describe(source), remarks)


def read_bytes(source: Source, limit: int = MAX_BYTES) -> bytes:
    """The content after gzip, xz or bzip2, which are known by their first bytes."""
    chunks: list[bytes] = []
    size = 0
    with _opened(source) as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            if size > limit:
                raise InputError(
                    f"{describe(source)} holds more than {limit / 2**20:,.0f} MiB, the limit for "
                    "one file after decompression. Cut it down to the samples and columns in use."
                )
            if not chunks and chunk.startswith(bytes(8)):
                raise InputError(f"{describe(source)} is not a text file.")
            chunks.append(chunk)
    return b"".join(chunks)


def read_start(source: Source, size: int = 2**16) -> str:
    """The first characters of a file, for telling what kind it is."""
    with _opened(source) as stream:
        data = stream.read(size)
    text = data.decode(_wide_encoding(data) or "utf-8", "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def decode(data: bytes, where: str, remarks: Remarks | None = None) -> str:
    for magic, reason in _NOT_TEXT:
        if data.startswith(magic):
            raise InputError(f"{where} {reason}.")
    wide = _wide_encoding(data)
    try:
        text = data.decode(wide or "utf-8")
    except UnicodeDecodeError as error:
        if wide or b"\0" in data:
            raise InputError(f"{where} is not a text file, or is damaged.") from None
        text = data.decode("utf-8", "surrogateescape").translate(_windows_1252())
        if remarks is not None:
            line = data.count(b"\n", 0, error.start) + 1
            remarks.note(
                f"{where} is not UTF-8 (line {line}), so it was read as Windows-1252. "
                "If names look wrong, save it as UTF-8."
            )
    text = text.rstrip("\0\x1a")  # padding, and DOS's end-of-file mark
    if "\0" in text:
        raise InputError(f"{where} is not a text file, or is damaged.")
    # Files that were joined together have byte-order marks in the middle too.
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero byte of each ASCII character.
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, other, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and other.count(0) < len(other) / 4:
            return encoding
    return None


def _windows_1252() -> dict[int, str]:
    """For each byte that UTF-8 left escaped, so that a file may mix the two encodings."""
    return {0xDC00 + n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(128, 256)}


@contextlib.contextmanager
def _opened(source: Source) -> Iterator[Any]:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected the path of a file, but got a {type(source).__name__}.")
    where = describe(source)
    damage: tuple[type[Exception], ...] = OSError, EOFError, ValueError, zlib.error
    try:
        with contextlib.ExitStack() as stack:
            if isinstance(source, FileContents):
                stream: Any = io.BufferedReader(io.BytesIO(source.data))
            else:
                stream = _stdin() if source == "-" else stack.enter_context(open(source, "rb"))
            start = stream.peek(6)
            if start.startswith(b"\x1f\x8b"):
                import gzip

                stream = stack.enter_context(gzip.open(stream))
            elif start.startswith(b"\xfd7zXZ"):
                import lzma

                damage += (lzma.LZMAError,)
                stream = stack.enter_context(lzma.open(stream))
            elif start.startswith(b"BZh") and start[4:6] == b"1A":
                import bz2

                stream = stack.enter_context(bz2.open(stream))
            yield stream
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"There is no file {where[:300]}. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{where} is a folder. Give the path of a file.") from None
    except damage as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"Can't read {where[:300]}: {reason}.") from None


def _stdin() -> Any:
    if sys.stdin is None:
        raise InputError("Standard input is closed. Give the path of a file.")
    stream = getattr(sys.stdin, "buffer", None)
    if hasattr(stream, "peek"):
        return stream
    # Test runners and notebooks put simpler streams in its place.
    data = stream.read() if stream else sys.stdin.read().encode()
    return io.BufferedReader(io.BytesIO(data))


_LEAD = r"[+-]?[1-9][0-9]{0,2}"
PLAIN_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]*,[0-9]+(?:[eE][+-]?[0-9]+)?")
_SPACED = re.compile(rf"{_LEAD}(?:[ '\u2019\xa0\u202f][0-9]{{3}})+(?:[.,][0-9]+)?")
_COMMA_GROUPS = re.compile(rf"{_LEAD}(?:,[0-9]{{3}})+(?:\.[0-9]+)?")
_POINT_GROUPS = re.compile(rf"{_LEAD}(?:\.[0-9]{{3}})+(?:,[0-9]+)?")
_EITHER = re.compile(rf"{_LEAD}[.,][0-9]{{3}}")  # 1,234 and 1.234
_UNMISTAKABLE = re.compile(r"-?[0-9]{1,14}(?:\.[0-9]{4,})?")
_FORMS = (PLAIN_NUMBER, _DECIMAL_COMMA, _SPACED, _COMMA_GROUPS, _POINT_GROUPS)


def is_number(text: str) -> bool:
    return any(form.fullmatch(text) for form in _FORMS)


class NumberStyle:
    """The decimal mark of a column, as far as its own numbers show it."""

    def __init__(self, numbers: Iterable[str]) -> None:
        numbers = list(numbers)
        marks = set()
        if any("," in text or text.count(".") > 1 for text in numbers):
            marks = {_decimal_mark(text) for text in numbers if not _EITHER.fullmatch(text)} - {""}
        self.marks = marks
        # Among 0, 250 and 12.500, the last is probably meant as 12500.
        pointed = [text for text in numbers if "." in text]
        has_hundreds = any(len(text) == 3 and text.isdigit() for text in numbers)
        all_either = has_hundreds and all(map(_EITHER.fullmatch, pointed))
        self.doubtful = min(pointed, default="") if all_either else ""

    def plain(self, text: str) -> str:
        """The number as Python spells it. ValueError if it could mean two things."""
        if _UNMISTAKABLE.fullmatch(text):
            return text
        if not _EITHER.fullmatch(text):
            mark = _decimal_mark(text)
        elif "," in text and len(self.marks) == 1:
            (mark,) = self.marks
        elif "," in text or self.marks == {","}:
            raise ValueError(
                f"{text!r} may have a decimal mark or a mark between thousands. "
                "Write numbers with a decimal point and nothing between thousands"
            )
        else:
            mark = "."
        text = text.replace("." if mark == "," else ",", "").replace(",", ".")
        text = text if PLAIN_NUMBER.fullmatch(text) else re.sub(r"[ '\u2019\xa0\u202f]", "", text)
        if not abs(float(text)) < 1e15:
            raise ValueError("it is too large")
        return text


def _decimal_mark(text: str) -> str:
    if text.count(".") > 1:
        return ","
    if text.count(",") > 1:
        return "."
    last = max(text.rfind("."), text.rfind(","))
    return text[last] if last >= 0 else ""
