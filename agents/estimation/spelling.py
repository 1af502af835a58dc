"""Names and numbers as people and spreadsheets write them."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from mfg_envs.base.errors import unknown_name

# A file does not say which of these it is in. A name counts if it is one of the game's in any.
_CODE_PAGES = (
    *("cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp1257", "cp932", "gbk", "big5", "cp949"),
)
_GROUPED = re.compile(r"[1-9]\d{0,2}(([ '\u2019])\d{3}(\2\d{3})*|([,.])\d{3}(\4\d{3})+)")
_EITHER = re.compile(r"[1-9]\d{0,2}[,.]\d{3}")


def tidy(cell: Any) -> str:
    """A cell as text, without stray spaces. A missing value is empty."""
    if not isinstance(cell, str):
        return "" if str(cell) in ("None", "nan", "<NA>", "NaT") else str(cell)
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    text = " ".join(re.sub("[\u200b\ufeff]", "", text).split())
    return found[2] if (found := re.fullmatch(r"=?([\"'])(.*)\1", text)) else text.removeprefix("'")


def readings(cell: Any, legacy: bool) -> list[str]:
    """What a cell may say. With `legacy` it holds the bytes of an unknown code page."""
    if not legacy or cell.isascii():
        return [tidy(cell)]
    found = []
    for page in _CODE_PAGES:
        with contextlib.suppress(UnicodeError):
            found.append(tidy(cell.encode("latin-1").decode(page)))
    return found


def number(text: str, comma_may_be_point: bool = False) -> float:
    """The finite number that `text` spells. `comma_may_be_point` is for files with semicolons."""
    if _EITHER.fullmatch(text) and ("," in text or comma_may_be_point):
        raise ValueError(
            f"{text!r} may be a fraction or thousands. Write it without a thousands mark, or with "
            "a fourth decimal."
        )
    plain = re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text.replace(",", ".")
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(plain)) and "_" not in text:
            return value
    raise ValueError(f"{text!r} is not a number.")


class Names:
    """Finds a thing by its name in any letter case, or else by its number from 0."""

    def __init__(self, kind: str, names: Sequence[str], numbered: bool = True) -> None:
        self.kind, self.names = kind, names
        spelt = list(map(tidy, names))
        values = list(map(_value, spelt))
        self._exact, self._folded, self._by_value = (
            _places(keys) for keys in (spelt, map(_fold, spelt), values)
        )
        # Where names are numbers, such as -1, 0 and 1, a number is a name and never a place.
        if numbered and all(value in (None, i) for i, value in enumerate(values)):
            self._by_value = {float(i): [i] for i in range(len(names))}
        self._by_value.pop(None, None)

    def matches(self, texts: list[str]) -> list[int]:
        """What any of a cell's readings stands for."""
        for known, key in ((self._exact, str), (self._folded, _fold), (self._by_value, _value)):
            if found := {i for text in texts for i in known.get(key(text), ())}:
                return sorted(found)
        return []

    def find(self, texts: list[str]) -> int:
        if len(found := self.matches(texts)) == 1:
            return found[0]
        if found:
            raise ValueError(f"The {self.kind} {texts[0]!r} may be any of the numbers {found}.")
        message = unknown_name(self.kind, texts[0], self.names)
        if len(self.names) > 12:
            message = f"{message.rpartition(' Choose from')[0]} The first is {self.names[0]!r}."
        if _value(texts[0]) is not None and self._by_value.get(0.0) == [0]:
            message += f" Their numbers are 0 to {len(self.names) - 1}."
        raise ValueError(message)


def _fold(text: str) -> str:
    return re.sub(r"[ _]", "", text.casefold())


def _value(text: str) -> float | None:
    try:
        return number(text)
    except ValueError:
        return None


def _places(keys: Iterable[Any]) -> dict[Any, list[int]]:
    places: dict[Any, list[int]] = {}
    for i, key in enumerate(keys):
        places.setdefault(key, []).append(i)
    return places
