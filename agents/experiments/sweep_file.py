"""A sweep's settings from a TOML file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from mfg_envs.base.errors import unknown_name
from mfg_envs.base.text_files import read_text

_KEYS = (
    *("games", "parameters", "concepts", "temperatures", "lookaheads", "methods", "agents"),
    *("populations", "seeds", "tol", "max_iter", "max_runs", "stop_on", "max_env_steps"),
)
# What word processors and web pages put in place of plain characters.
_LOOKALIKES = re.compile("[\u00a0\u200b\u2013\u2018\u2019\u201c\u201d\u2212]")


def read_sweep(path: Path) -> dict[str, Any]:
    """The keywords for `sweep`. Files that it names are relative to its own folder."""
    text = read_text(path, errors="replace")
    try:
        settings = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        read_text(path)  # A byte of another code page is the likelier cause.
        odd = _LOOKALIKES.search(text)
        hint = f" It holds {odd[0]!a}: use plain quotes, spaces and minus signs." if odd else ""
        raise ValueError(f"{path} is not valid TOML: {error}.{hint}") from None
    if "\ufffd" in str(settings):  # In a comment it is harmless. Elsewhere it would be a guess.
        read_text(path)
    for key in settings:
        if key not in _KEYS:
            raise ValueError(f"{path}: {unknown_name('key', key, _KEYS)}")
    if "games" not in settings:
        raise ValueError(f'{path} names no games. Add a line such as: games = ["sis"]')
    if isinstance(parameters := settings.get("parameters"), dict):
        for table in (
            parameters,
            *(each for each in parameters.values() if isinstance(each, dict)),
        ):
            for key in table.keys() & set(_KEYS):
                raise ValueError(
                    f"{path}: {key} stands under [parameters]. Move it above that line."
                )
        settings["parameters"] = _beside(path.parent, parameters)
    return {**settings, "base": path.parent}


def _beside(folder: Path, value: Any) -> Any:
    """`value`, with each text that names a file in `folder` turned into that file's path."""
    if isinstance(value, dict):
        return {key: _beside(folder, part) for key, part in value.items()}
    if isinstance(value, list):
        return [_beside(folder, part) for part in value]
    is_name = isinstance(value, str) and "\n" not in value and len(value) < 250
    return str(folder / value) if is_name and (folder / value).is_file() else value
