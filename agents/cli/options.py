"""The options that several commands share."""

import ast
from pathlib import Path
from typing import Annotated, Any

import typer

from mfg_envs import Game

from ..concepts import Concept
from ..experiments.by_name import CONCEPTS, build_game, find_game, look_up, make_concept

ConceptName = Annotated[
    str | None, typer.Option("--concept", "-c", help="Nash, QPiRE (the default), QStarRE or RE.")
]
Temperature = Annotated[
    float | None, typer.Option("--temperature", "-t", help="The noise's scale; 1 unless given.")
]
Params = Annotated[
    list[str] | None,
    typer.Option("--param", "-p", metavar="NAME=VALUE", help="A game parameter. Repeat for more."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]

_WORDS = {"true": True, "false": False, "none": None}


def concept_from(name: str | None, temperature: float | None) -> Concept:
    return make_concept(look_up("concept", name or "QPiRE", CONCEPTS), temperature)


def game_from(name: str, params: list[str] | None) -> Game:
    return build_game(find_game(name), params_from(params))


def params_from(params: list[str] | None, flag: str = "--param") -> dict[str, Any]:
    values = {}
    for param in params or []:
        key, equals, text = param.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes NAME=VALUE, such as horizon=20; not {param!r}.")
        values[key.strip().replace("-", "_")] = literal(text)
    return values


def literal(text: str) -> Any:
    """A number, a truth value or a list if `text` spells one, and otherwise the text."""
    try:
        return _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text.strip())
    except (ValueError, SyntaxError):
        return text


Picture = Annotated[Path, typer.Option("--out", "-o", help="Where the picture goes.")]


Seed = Annotated[int, typer.Option(help="For the samples.")]
