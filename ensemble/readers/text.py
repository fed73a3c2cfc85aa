"""Bytes to text: the size limit, encodings and line ends, for every file that a user brings."""

import codecs
import os
from pathlib import Path

from ensemble.errors import InputError

SIZE_LIMIT = 100_000_000
"""Bytes. An edge list of a million links takes about a third of this."""

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text, without a byte-order mark and with every line ending in a line feed."""
    return decode(read_bytes(Path(path)), Path(path))[0]


def read_bytes(path: Path) -> bytes:
    """The file's content, unless it is past the size limit."""
    try:
        check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(SIZE_LIMIT + 1)  # A pipe does not tell its size beforehand.
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file inside it.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    check_size(path, len(content))
    return content


def check_size(path: Path, size: int) -> None:
    if size > SIZE_LIMIT:
        raise InputError(
            f"{path} holds {size / 1e6:,.0f} MB, and the limit for an input file is "
            f"{SIZE_LIMIT / 1e6:,.0f} MB. Check that it is the right file, or split it."
        )


def decode(content: bytes, path: Path) -> tuple[str, str]:
    """The text, and the name of the encoding that it was read in."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    for encoding in [marked] if marked else _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            # Ctrl-Z is the end-of-file mark of DOS programs.
            text = text.lstrip("\ufeff").rstrip("\x1a")
            return text.replace("\r\n", "\n").replace("\r", "\n"), encoding
    raise InputError(f"{path} is not text, or is damaged. Save it again as UTF-8 text.")


def _likely_encodings(content: bytes) -> list[str]:
    # Latin letters and digits in UTF-16 have a zero for every other byte.
    start = content[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "windows-1252", "latin-1"]
