"""Fits a report's model to its data: by Bayesian inference, or by maximum likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from kompart.api.bayes import infer
from kompart.api.data import Data, DataOptions
from kompart.api.fitting import fit
from kompart.api.identifiability import identify
from kompart.compiler.indices import whole_name
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, ModelError, misuse
from kompart.inference.identifiability.result import Findings
from kompart.inference.line_fits import LineFitting
from kompart.inference.streams import require_observe_lines
from kompart.render.blocks import Sentence
from kompart.render.report.chapters.estimated import Estimated

_FOR_A_FIT = frozenset((*DataOptions.__annotations__, "seed", "progress"))
_SEED = 0
"""So that the same command writes the same report."""


class Estimation(NamedTuple):
    found: Estimated
    values: dict[str, Any]
    """For the other chapters. Empty if they keep the model's own."""
    warnings: tuple[Diagnostic, ...] = ()


def _identifiability(model: Model, free: Sequence[str], budget: float) -> Findings | ModelError:
    try:
        return identify(model, free, budget=budget)._found
    except ModelError as failure:
        return failure


def _values(model: Model, fitted: Model, names: Sequence[str], is_asked_for: bool) -> dict[str, Any]:
    """All or none, since a guess beside an estimate would describe no epidemic."""
    is_lacking = any(model.values.get(whole_name(name), 0) is None for name in names)
    if not is_asked_for and not is_lacking:
        return {}
    return {name: fitted.values[name] for name in map(whole_name, names)}


def estimation(
    model: Model, data: Data, free: Sequence[str] | str | None, use_estimates: bool, budget: float, **options: Any
) -> Estimation:
    """The `options` are those of `infer` that were given."""
    require_observe_lines(model)
    options = {"seed": _SEED} | options
    if free is None and model.structure.priors:
        result = infer(model, data, **options)
        posterior, names = result._posterior, list(result.parameters)
        values = _values(model, result.model, names, use_estimates)
        found = Estimated(
            posterior.streams,
            _identifiability(model, posterior.priors.free, budget),
            result._notes,
            bool(values),
            posterior=posterior,
            predicted=result._predictions,
            forecast=result.forecast._found if result.forecast else None,
            method=result.method,
            dt=options.get("dt"),
        )
        return Estimation(found, values, result.warnings)
    if free is None:
        remedy = "give them priors in the model; or for maximum likelihood name them, as in --free β,γ"
        raise misuse("a report with data needs some values to estimate", remedy)
    if options.get("method") == "ode":
        del options["method"]
    if others := sorted(options.keys() - _FOR_A_FIT):
        message = f"--{others[0].replace('_', '-')} is for Bayesian inference, and --free asks for maximum likelihood"
        raise misuse(message, "give the values priors in the model, and leave --free out")
    fitted = fit(model, data, free, **options)
    assert isinstance(fitted._found, LineFitting)
    names, notes = list(fitted.parameters), [Sentence((note,)) for note in fitted.notes]
    values = _values(model, fitted.model, names, use_estimates)
    identifiability = _identifiability(model, names, budget)
    return Estimation(
        Estimated(fitted._found.streams, identifiability, notes.copy, bool(values), fitted._found), values
    )
