"""A log-likelihood from particle filters, and the reasons to doubt it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from kompart.compiler.expressions.nodes import Symbol
from kompart.inference.filtering.bootstrap import ParticleFilter
from kompart.inference.filtering.repeats import FEW_PARTICLES, LARGE_SPREAD, Repeated
from kompart.render.blocks import Block, Cell, Sentence, Table, say
from kompart.render.formatters import likelihoods
from kompart.render.formatters.counters import about_counters
from kompart.render.formatters.targets import some
from kompart.render.words import with_decimal_mark
from kompart.runtime.particles.cloud import moves_natively

_MOST_ROWS, _MOST_COLUMNS = 60, 12


def describe(found: Repeated) -> list[Block]:
    total, count = with_decimal_mark(f"{found.log_likelihood:.4f}"), str(found.filter.observations)
    if found.standard_error is None:
        opening = say("The log-likelihood is {total}, from {count} observations.", total=total, count=count)
    else:
        opening = say(
            "The log-likelihood is {total}, with a standard error of {error}, from {count} observations.",
            total=total,
            error=float(f"{found.standard_error:.2g}"),
            count=count,
        )
    how = say(
        "Method: {method}. Filters: {repeats}. Particles in each: {particles}. Seed: {seed}.",
        method=found.filter.method,
        repeats=str(len(found.each)),
        particles=str(found.filter.particles),
        seed=str(found.seed),
    )
    return [opening, how, *likelihoods.parts(found.filter.streams, found.pointwise), *_means(found), *notes(found)]


def _means(found: Repeated) -> Iterator[Block]:
    if not found.filtered:
        return
    times, names = found.filter.times, list(found.filtered)[:_MOST_COLUMNS]
    yield say("The filtered means, each given the observations up to its time:")
    columns = np.column_stack([times, *(found.filtered[name] for name in names)])
    yield Table(["t", *map(Symbol, names)], columns[-_MOST_ROWS:].tolist())
    if len(times) > _MOST_ROWS or len(names) < len(found.filtered):
        yield say("This table is cut short, and --json gives all of it.")


def notes(found: Repeated) -> list[Block]:
    return [*_doubts(found), *_choices(found), *likelihoods.notes(found.filter.streams, found.pointwise)]


def observations(own: ParticleFilter, chosen: Iterable[int]) -> list[Cell | Sentence]:
    """One for each time."""
    points = own.streams.points
    lines = {float(points.time[i]): int(points.line[i]) for i in chosen}
    return some([say("t = {time} (line {line})", time=time, line=str(line)) for time, line in sorted(lines.items())])


def _doubts(found: Repeated) -> Iterator[Sentence]:
    if ended := found.impossible[found.impossible >= 0].tolist():
        yield say(
            "In {count} of the {repeats} filters, no particle could give the observation at {where}. Each of these "
            "counts as a likelihood of 0. Raise --particles.",
            count=str(len(ended)),
            repeats=str(len(found.each)),
            where=observations(found.filter, ended),
        )
    if found.collapsed:
        yield say(
            "The filters collapsed at {where}: the effective sample size (ESS) was below {few}. The estimate may be "
            "too low, by more than its standard error. Check those rows, raise --particles, or allow the observations "
            "more scatter.",
            where=observations(found.filter, found.collapsed),
            few=FEW_PARTICLES,
        )
    if found.spread > LARGE_SPREAD:
        yield say(
            "The error is large: the filters' log-likelihoods have a standard deviation of {spread}. The estimate is "
            "then usually too low, and its standard error too small. Raise --particles until this note is gone.",
            spread=float(f"{found.spread:.2g}"),
        )
    if found.standard_error is None:
        yield say("There is no standard error, because it takes two filters that come to the end of the data.")


def _choices(found: Repeated) -> Iterator[Sentence]:
    if rounded := found.rounded:
        changes = [
            say("{name} from {old} to {new}", name=Symbol(name), old=with_decimal_mark(f"{old:.9g}"), new=f"{new:.0f}")
            for name, (old, new) in rounded.items()
        ]
        yield say("The particles count individuals, so initial values were rounded: {changes}.", changes=some(changes))
    yield from about_moves(found.filter)


def about_moves(own: ParticleFilter) -> Iterator[Sentence]:
    yield from about_counters(own.problem.model.structure)
    if len(own.cut_steps):
        yield say(
            "The data need the state at t = {time}, which is inside a step. Each such step is cut in two. To have "
            "steps of one length, choose a --dt that divides the times of the data.",
            time=float(own.cut_steps[0]),
        )
    if not moves_natively(own.problem):
        yield say(
            "The particles were moved one by one, which is slow. That happens without LLVM, or when an event sets the "
            "time of a switch, or a parameter that follows another one that events set."
        )
