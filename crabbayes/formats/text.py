"""The one place where input files are found and decoded."""

import codecs
import os
import re
import stat
import unicodedata
from difflib import get_close_matches
from pathlib import Path

from crabbayes.errors import InputError

MAX_BYTES = 8 * 2**20
ZIP, OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A Windows path, and what TOML makes of `data\trawl.csv` between double quotes.
_SEPARATORS = str.maketrans({"\\": "/", "\t": "/t", "\n": "/n", "\r": "/r", "\b": "/b", "\f": "/f"})


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _names(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except (OSError, ValueError):
        return []


def find_file(folder: Path, name: str) -> Path:
    """`folder / name`, in whatever letter case it exists."""
    path = folder
    for part in Path(name.translate(_SEPARATORS)).parts:
        if not os.path.exists(path / part):
            alike = [other for other in _names(path) if _folded(other) == _folded(part)]
            if len(alike) > 1:
                raise InputError(f"{path / part}: could be {' or '.join(alike)}; rename one")
            part = alike[0] if alike else part
        path = path / part
    return path


def missing(path: Path) -> str:
    nearest = get_close_matches(path.name, _names(path.parent), n=1, cutoff=0.7)
    return f"{path}: no such file" + (f"; did you mean {nearest[0]!r}?" if nearest else "")


def read_bytes(path: Path, most: int = MAX_BYTES) -> bytes:
    if not os.path.exists(path):
        raise InputError(missing(path))
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: expected a file, not a folder or a device")
        if status.st_size > most:
            raise InputError(f"{path}: larger than the limit of {most >> 20} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that goes with each ASCII character.
    even, odd = raw[0::2].count(0), raw[1::2].count(0)
    if abs(even - odd) > len(raw) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(raw: bytes, path: Path) -> tuple[str, bool]:
    """The text, with plain line ends, and whether any of it was taken as Windows-1252.

    Digits and separators are the same in every legacy code page, so only names can come out wrong.
    """
    if raw.startswith((ZIP, OLD_OFFICE)):
        raise InputError(f"{path}: expected plain text, but this is an Office file or an archive")
    guessed = 0
    if encoding := _wide_encoding(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError as error:
            raise InputError(f"{path}: damaged {encoding.upper()} text ({error.reason})") from None
    else:
        # Byte by byte, since a UTF-8 file may have a few letters pasted in from elsewhere.
        text, guessed = re.subn(
            "[\udc80-\udcff]",
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", errors="replace"),
            raw.decode("utf-8", errors="surrogateescape"),
        )
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return re.sub(r"\r\n?", "\n", text), bool(guessed)


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)[0]
