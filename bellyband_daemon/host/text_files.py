"""Opens text as people save it: gzipped, with a BOM, in UTF-16 or in a legacy code page."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from bellyband_daemon.errors import UserError

_PIECE_BYTES = 2048
_GZIP_MAGIC = b"\x1f\x8b"
_SNIFF_BYTES = 4096
_MAX_GZIP_RATIO = 250  # the most repetitive logs reach about 50
_ANY_RATIO_BYTES = 16_000_000
_BOMS = (  # UTF-32's begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"SQLite format 3\0": (
        "is an SQLite database. Drexel's .db files are encrypted: export CSV with the software "
        "that recorded it, and open the CSV"
    ),
    b"PK\x03\x04": "is a workbook or a zip archive: save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "is an Office document: save it as CSV or plain text",
    b"\xfd7zXZ": "is compressed with xz: unpack it, or use gzip",
    b"BZh91AY": "is compressed with bzip2: unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "is compressed with zstd: unpack it, or use gzip",
}
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")
_WINDOWS_FALLBACK = "bellyband-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Code pages agree on ASCII, which holds all digits and syntax; only accents can differ."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_FALLBACK, _as_windows_1252)


class _Unpacked(io.RawIOBase):
    """Gzipped data, refused once it swells as only a run of blanks or zeros does."""

    def __init__(self, path: Path, packed: io.BufferedReader) -> None:
        self._path, self._packed = path, packed
        self._gzip = gzip.GzipFile(fileobj=packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        # Damage costs all that was unpacked in the same call, so after the first they are small.
        piece = memoryview(buffer)[: _PIECE_BYTES if self._gzip.tell() else None]
        count, size = self._gzip.readinto1(piece), self._gzip.tell()
        is_judged = size > _ANY_RATIO_BYTES and self._packed.seekable()
        if is_judged and size > _MAX_GZIP_RATIO * self._packed.tell():
            raise UserError(
                f"{self._path} unpacks to more than {_MAX_GZIP_RATIO} times its size, the limit: "
                "it repeats one thing, such as blank lines or zeros"
            )
        return count


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """The file's text, with every line ending as "\\n". Any failure to read is a `UserError`."""
    try:
        with ExitStack() as stack:
            data: io.BufferedReader[Any] = stack.enter_context(path.open("rb"))
            if data.peek(2).startswith(_GZIP_MAGIC):
                data = io.BufferedReader(_Unpacked(path, data))
            encoding = _encoding(path, data.peek(_SNIFF_BYTES)[:_SNIFF_BYTES])
            errors = _WINDOWS_FALLBACK if encoding == "utf-8-sig" else "strict"
            yield stack.enter_context(io.TextIOWrapper(data, encoding, errors))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise UserError(f"{path}: the gzip data is cut short or damaged ({error})") from None
    except UnicodeDecodeError as error:
        raise UserError(f"{path}: the {error.encoding} text is damaged ({error.reason})") from None
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror or error}") from None


def read_text(path: Path, max_chars: int = 4_000_000) -> str:
    """All of a small file."""
    with open_text(path) as stream:
        text = stream.read(max_chars + 1)
    if len(text) > max_chars:
        raise UserError(f"{path} is too large: the limit is {max_chars:,} characters")
    return text


def printable(text: str, max_chars: int = 60) -> str:
    """Text from a file, made safe and short enough for a terminal."""
    shown = "".join(char if char.isprintable() else "?" for char in text[:max_chars])
    return shown + "..." * (len(text) > max_chars)


def _encoding(path: Path, head: bytes) -> str:
    for magic, complaint in _NOT_TEXT.items():
        if head.startswith(magic):
            raise UserError(f"{path} {complaint}")
    for bom, encoding in _BOMS:
        if head.startswith(bom):
            return encoding
    if head and not head.strip(b"\0"):
        raise UserError(f"{path} is not a text file: it begins with nothing but zero bytes")
    # Without a BOM, UTF-16 shows in the zero half of each ASCII character.
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if len(_CONTROL.findall(head.rstrip(b"\0"))) > 1 + len(head) / 50:
        is_database = ".db" in path.suffixes
        advice = ". Drexel's .db files are encrypted: export CSV first" if is_database else ""
        raise UserError(f"{path} is not a text file{advice}")
    return "utf-8-sig"
