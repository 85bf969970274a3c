"""A fit's estimates, and what a reader must know about them."""

from __future__ import annotations

import math
from collections.abc import Iterator

from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.indices import whole_name
from kompart.diagnostics import listing
from kompart.inference import derived
from kompart.inference.estimates import Fitting
from kompart.inference.intervals import Estimate, Stop
from kompart.inference.line_fits import LineFitting
from kompart.render.blocks import R0, Block, Cell, Sentence, Table, in_plain, say, symbols
from kompart.render.formatters.derived import is_taken, r0_label
from kompart.render.formatters.starts import INITIAL_RT, about_the_start, about_the_state
from kompart.render.formatters.streams import about_equations, about_periods
from kompart.render.formatters.targets import some
from kompart.render.math.plain import figure
from kompart.render.words import phrase
from kompart.translation.catalogue import translated

METHODS = {
    "squares": "least squares",
    "poisson": "Poisson likelihood",
    "negbin": "negative binomial likelihood",
    "lines": "maximum likelihood",
}

_TOO_WIDE = 2.0
"""The variance against that of Poisson counts, past which the intervals are too narrow by more than √2."""


def _row(name: Cell | Sentence, estimate: Estimate, meaning: str) -> list[Cell | Sentence]:
    def end(value: float | None) -> Cell:
        return phrase("none") if value is None else float(f"{value:.4g}")

    if estimate.on_bound:
        remark = phrase("on its bound")
    elif estimate.determined:
        remark = ""
    else:
        remark = phrase("not determined")
    return [
        name,
        float(f"{estimate.value:.{3 if estimate.confounded else 6}g}"),
        end(estimate.low),
        end(estimate.high),
        "; ".join(filter(None, (remark, meaning))),
    ]


def describe(found: Fitting, frees_priors: bool) -> list[Block]:
    quantities = found.data.model.structure.quantities
    rows = [_row(Symbol(name), e, quantities[whole_name(name)].description) for name, e in found.parameters.items()]
    if found.dispersion:
        rows.append(_row(phrase("dispersion"), found.dispersion, phrase("k in the variance μ + μ²/k")))
    if found.r0:
        rows.append(_row(r0_label(found.parameters), found.r0, ""))
    if found.initial_rt:
        rows.append(_row(INITIAL_RT, found.initial_rt, phrase("effective reproduction number at the start")))
    rows += [_row(found.formulas[text], estimate, "") for text, estimate in found.derived.items() if estimate]
    what = phrase("sum of squares") if found.kind == "squares" else phrase("negative log-likelihood")
    opening = f"Fitted to {found.data.count} observations by {METHODS[found.kind]}, with 95% intervals:"
    return [
        Sentence((translated(opening),)),
        Table(["", phrase("estimate"), phrase("low"), phrase("high"), ""], rows),
        say("The {what} is {value}, and AIC is {aic}.", what=what, value=found.value, aic=found.aic),
        *about_the_state(found.disease_free),
        *(Sentence((note,)) for note in notes(found, frees_priors)),
    ]


def _limits(name: str, estimate: Estimate) -> Iterator[str]:
    if estimate.on_bound:
        yield f"{name} sits on the bound of its range, {figure(estimate.value)}, so the best fit may lie beyond it."
    if len(estimate.open_sides) == 2:
        yield f"The data do not determine {name}: every value that was open to it fits about as well."
    elif estimate.open_sides and not estimate.on_bound:
        side = "lower" if "low" in estimate.open_sides else "upper"
        yield f"The data do not determine {name}: within its range, they set no {side} limit on it."


def _about_stop(name: str, stop: Stop) -> Sentence:
    end = float(f"{stop.end:.4g}")
    if stop.ranges:
        return say(
            "The interval of {name} ends at {end} because of the range of {others}, and not because of the data.",
            name=name,
            end=end,
            others=some(symbols(stop.ranges)),
        )
    if stop.is_beside_a_failure:
        return say(
            "The interval of {name} ends at {end}, beside values at which the model cannot be run. The true interval "
            "may be wider.",
            name=name,
            end=end,
        )
    return say(
        "The search for the interval of {name} could not go past {end}. The true interval may be wider.",
        name=name,
        end=end,
    )


def _about_intervals(found: Fitting, r0: str) -> Iterator[str]:
    """`r0` is what R0 is called."""
    numbers = {R0.name: found.r0, derived.INITIAL_RT: found.initial_rt}
    for key, estimate in {**found.parameters, **numbers, **found.derived}.items():
        name = r0 if key == R0.name else key
        if estimate:
            yield from _limits(name, estimate)
            yield from (in_plain(_about_stop(name, stop)) for stop in found.intervals.stops.get(key, ()))
        elif key not in numbers:
            yield in_plain(say("The formula {formula} is no finite number at the estimates.", formula=key))
    if found.walls:
        yield in_plain(
            say(
                "The estimates take {names} to the end of the allowed range, so the best fit may lie beyond it.",
                names=some(symbols(found.walls)),
            )
        )
    if found.confounded:
        yield f"The data do not determine {listing(found.confounded)} apart, but only a combination of them."
        yield in_plain(
            say(
                "Their estimates are one of many sets that fit equally well. 'kompart identify' can name the "
                "combinations, and --derive gives the interval of each."
            )
        )
    if found.rival:
        values = listing(f"{name} = {figure(value, 4)}" for name, value in found.rival.items())
        yield f"A separate fit, with {values}, is about as good. The intervals span both."
    for key, others in found.intervals.leaning.items():
        name = r0 if key == R0.name else key
        yield f"The interval of {name} depends on the range of {listing(others)}, and not on the data alone."


def _about_ranges(found: Fitting) -> Iterator[Sentence]:
    """Nothing where the prior allows all positive values, as a name without one does."""
    transform, ranges = found.transform, dict[tuple[float, float, bool], list[str]]()
    for name, low, high in zip(transform.names, transform.low.tolist(), transform.high.tolist(), strict=True):
        if name in transform.supports:
            ranges.setdefault((low, high, transform.supports[name].keeps_sign), []).append(name)
    for (low, high, keeps_sign), own in ranges.items():
        names, ends = some(symbols(own)), [{-math.inf: "−∞", math.inf: "∞"}.get(end, end) for end in (low, high)]
        if keeps_sign:
            yield say(
                "With no range declared, the fit keeps {names} from {low} to {high}, since a rate or a count cannot be "
                "negative. Declare a range to change that.",
                names=names,
                low=ends[0],
                high=ends[1],
            )
        elif (low, high) != (0, math.inf):
            yield say(
                "With no range declared, the fit gives {names} that of the prior, from {low} to {high}.",
                names=names,
                low=ends[0],
                high=ends[1],
            )


def notes(found: Fitting, frees_priors: bool) -> Iterator[str]:
    """`frees_priors` tells that the user named nothing as free."""
    return map(translated, _notes(found, frees_priors))


def _notes(found: Fitting, frees_priors: bool) -> Iterator[str]:
    if frees_priors:
        yield in_plain(
            say(
                "The names that have a prior are free: {names}. The fit does not use the priors themselves.",
                names=symbols(dict.fromkeys(map(whole_name, found.parameters))),
            )
        )
    yield from map(in_plain, _about_ranges(found))
    r0 = in_plain(say("{R0} (derived)")) if is_taken(found.parameters) else "R0"
    if found.misses_the_data:
        yield (
            "The fitted model does not follow the data, so the estimates mean little. Look at the plot, "
            "and try other first values, more --starts, or more free values."
        )
    yield from _about_intervals(found, r0)
    if found.dispersion and found.dispersion.high is None:
        yield "The counts may scatter no more than Poisson counts do."
    if found.overdispersion > _TOO_WIDE and found.kind == "lines":
        yield in_plain(
            say(
                "The variance is {ratio} times that of Poisson counts, so the intervals are too narrow; try negbin in "
                "the observe line.",
                ratio=float(f"{found.overdispersion:.3g}"),
            )
        )
    elif found.overdispersion > _TOO_WIDE:
        yield (
            f"The variance is {found.overdispersion:.3g} times that of Poisson counts, "
            "so the intervals are too narrow; try the loss negbin."
        )
    if found.why_no_r0:
        yield f"There is no R0: {found.why_no_r0}."
    elif found.r0 and found.data.model.structure.depends_on_time:
        yield "The model depends on time, and R0 is that at t = 0."
    yield from map(in_plain, about_the_start(found.initial_rt is not None, found.through_initial_values))
    yield from found.data.notes
    if isinstance(found, LineFitting):
        yield from map(in_plain, (*about_periods(found.streams), *about_equations(found.streams)))
