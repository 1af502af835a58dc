"""Text files as people save them, on any system."""

import codecs
import os
from pathlib import Path

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str], errors: str = "strict") -> str:
    """A file's text with plain line ends: UTF-8, UTF-16 or UTF-32, with or without a mark.

    With `errors="replace"`, a byte that is no such text becomes U+FFFD.
    """
    raw = Path(path).read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return plain_lines(raw.decode(encoding, errors))
    except UnicodeDecodeError as error:
        lines = plain_lines(raw[: error.start].decode(encoding, "replace")).split("\n")
        raise ValueError(
            f"{path}, line {len(lines)}, column {len(lines[-1]) + 1}: the byte "
            f"0x{raw[error.start]:02x} is not {encoding.upper()} text. Save the file as UTF-8."
        ) from None


def plain_lines(text: str) -> str:
    """`text` without a byte-order mark or a DOS end-of-file mark, and with "\\n" line ends."""
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
