"""Read text files however an editor or a spreadsheet has saved them."""

import codecs
import re
from pathlib import Path

from groundwork.errors import InputError, suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A file's contents, or an error with the cause."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        siblings = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        hint = f" {suggestion(path.name, siblings)}" if siblings else ""
        raise InputError(f"{path}: there is no such file.{hint}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _marked_encoding(data: bytes) -> str:
    """The encoding that a byte-order mark or a pattern of zeros shows, or else UTF-8."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[0:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    return encoding


def decode(data: bytes) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def encoding_warnings(path: Path, data: bytes) -> tuple[str, ...]:
    """A warning if `decode` has to guess. Code pages cannot be told apart beyond ASCII."""
    if _marked_encoding(data) == "utf-8":
        try:
            data.decode("utf-8")
        except UnicodeDecodeError:
            first = next(word for word in re.split(rb'[\s",;]', data) if not word.isascii())
            word = first[:40].decode("cp1252", errors="replace")
            return (
                f"{path.name} is not UTF-8, so its code page is a guess: read as Windows-1252, it "
                f"has {word!r}. Save it as UTF-8 to be sure of its names.",
            )
    return ()


def read_text(path: Path) -> str:
    """A text file's contents."""
    return decode(read_bytes(path))
