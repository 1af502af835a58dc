"""`compare`: which concept and which lookahead explain the choices best."""

import html
import itertools
import warnings
from collections.abc import Iterable
from typing import Any

from mfg_envs.base.display import aligned, show
from mfg_envs.base.errors import warn

from ..concepts import RE, QPiRE, QStarRE
from ..equilibrium.outcome import ConvergenceWarning
from .fit import IdentificationWarning, fit
from .fitted import Fit
from .treatments import pairs_in, read_treatments
from .unknowns import Unknowns


class Comparison(list[dict[str, Any]]):
    """A table with a row for each model, best first: a list of dictionaries that prints as one.

    Attributes:
        fits: The `Fit` of each row.
    """

    fits: list[Fit]

    def __repr__(self) -> str:
        return aligned(self)

    def _repr_html_(self) -> str:
        lines = [
            list(self[0]),
            *(["" if v is None else show(v) for v in row.values()] for row in self),
        ]
        rows = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line)
            for tag, line in zip(
                itertools.chain(["th"], itertools.repeat("td")), lines, strict=False
            )
        )
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def compare(
    data: Any,
    concepts: Any = (QPiRE, QStarRE, RE),
    lookaheads: Iterable[int | None] | int | None = (None,),
    **options: Any,
) -> Comparison:
    """Fit each concept with each lookahead, and rank them by Akaike's criterion, least first.

    Each row has the "concept", the "lookahead", the "temperature", any fitted parameters, the
    "log_likelihood", the "aic", its excess over the best as "delta_aic", and whether the fit
    "warns". A "delta_aic" below about 2 tells nothing apart. It repeats the best fit's warnings.

    Args:
        data: As in `fit`.
        concepts: Classes, whose temperature is fitted, or instances.
        lookaheads: None stands for the whole horizon.
        options: For `fit`.
    """
    each = [list(it) if isinstance(it, Iterable) else [it] for it in (concepts, lookaheads)]
    if not all(each):
        raise ValueError(
            "There is nothing to compare: give at least one concept and one lookahead."
        )
    unknowns = Unknowns(None, options.get("params"), None)
    reading = (options.get("first_step", 0), options.get("columns"))
    _, observed = read_treatments(data, unknowns.params(unknowns.start), None, *reading)
    data = [(source, its) for (source, _), its in zip(pairs_in(data), observed, strict=True)]
    with warnings.catch_warnings():
        for kind in (IdentificationWarning, ConvergenceWarning):
            warnings.simplefilter("ignore", kind)
        fits = [
            fit(data, concept, lookahead=steps, **options)
            for concept, steps in itertools.product(*each)
        ]
    fits.sort(key=lambda it: round(it.aic, 6))
    for note in fits[0].warnings:
        warn(note, IdentificationWarning if fits[0].converged else ConvergenceWarning)
    table = Comparison(
        {
            "concept": type(it.concept).__name__
            + (f" with {it.concept.noise}" if it.concept.noise else ""),
            "lookahead": it.lookahead,
            "temperature": it.temperature,
            **it.params,
            "log_likelihood": it.log_likelihood,
            "aic": it.aic,
            "delta_aic": max(round(it.aic - fits[0].aic, 6), 0.0),
            "warns": bool(it.warnings),
        }
        for it in fits
    )
    table.fits = fits
    return table
