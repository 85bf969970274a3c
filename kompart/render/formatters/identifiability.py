"""Which values perfect data would determine, and what to do about the others."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from kompart.compiler.expressions.nodes import Symbol
from kompart.compiler.indices import whole_name
from kompart.inference.identifiability.result import Findings
from kompart.render.blocks import R0, Block, Cell, Sentence, Table, say, symbols
from kompart.render.formatters.targets import some
from kompart.render.words import phrase

_MOST_GROUPS = 6
"""With more, one sentence gives the remedy for all."""


def _names(names: Iterable[str]) -> list[Cell | Sentence]:
    return some(symbols(names))


def _verdict(is_identifiable: bool) -> str:
    return phrase("locally identifiable") if is_identifiable else phrase("not identifiable")


def describe(found: Findings) -> list[Block]:
    rows: list[list[Cell]] = [[Symbol(name), _verdict(verdict)] for name, verdict in found.identifiable.items()]
    rows += [[expression, _verdict(verdict)] for expression, verdict in found.tested.values()]
    if found.r0 is not None:
        rows.append([R0, _verdict(found.r0)])
    blocks: list[Block] = [
        say(
            "Structural identifiability from {columns}, with rank {rank} of {count}:",
            columns=some([stream.column for stream in found.observed]),
            rank=found.rank,
            count=len(found.identifiable),
        ),
        Table([], rows),
    ]
    if found.combinations:
        blocks.append(say("These combinations are locally identifiable:"))
        blocks.append(Table([], [[combination] for combination in found.combinations]))
    return [*blocks, *notes(found)]


def notes(found: Findings) -> list[Sentence]:
    return [*remedies(found), *cautions(found), *_assumptions(found)]


def remedies(found: Findings, advice: bool = True) -> Iterator[Sentence]:
    """A paper gives no `advice` to its reader."""
    if not found.is_complete:
        missing = found.rank - sum(found.identifiable.values()) - len(found.combinations)
        yield say(
            "The list of combinations is incomplete: no simple formula was found for {count} of them.", count=missing
        )
    if idle := [group[0] for group, _ in found.groups if len(group) == 1]:
        yield say("In the differential equations, the observations do not depend on {names}.", names=_names(idle))
    groups = [(group, spare) for group, spare in found.groups if len(group) > 1]
    if len(groups) > _MOST_GROUPS:
        groups = [([name for group, _ in groups for name in group], [name for _, spare in groups for name in spare])]
    for group, spare in groups:
        if not advice:
            yield say(
                "To separate {names}, {count} of them would have to be known from another source.",
                names=_names(group),
                count=len(spare),
            )
        elif len(spare) == 1:
            yield say(
                "The data cannot separate {names}. Fix any one of them at a value from another source, "
                "or observe more.",
                names=_names(group),
            )
        else:
            yield say(
                "The data cannot separate {names}. Fix {count} of them at values from another source, such as {spare}, "
                "or observe more.",
                names=_names(group),
                count=len(spare),
                spare=_names(spare),
            )
    if found.has_r0 and found.r0 is None:
        yield say("There is no verdict on {R0}, because no smooth formula in the free values was found for it.")


def cautions(found: Findings) -> Iterator[Sentence]:
    if weak := [name for name in found.from_scatter if name in found.in_means]:
        yield say(
            "The means of the observations do not determine {names}. Only their scatter does, so this verdict needs "
            "the distribution to be exactly right, and very many data.",
            names=_names(weak),
        )
    if of_noise := [name for name in found.from_scatter if name not in found.in_means]:
        yield say("The scatter of the observations around their means determines {names}.", names=_names(of_noise))
    if lost := [name for name in found.special if not found.identifiable[name]]:
        yield say(
            "With almost any other known values, {names} would be identifiable. Look for a known 0, two equal rates, "
            "or a start at an equilibrium.",
            names=_names(lost),
        )
    if gained := [name for name in found.special if found.identifiable[name]]:
        yield say(
            "With almost any other known values, {names} would not be identifiable. The verdict needs a known value, "
            "such as a 0, to be exact.",
            names=_names(gained),
        )
    if mixed := [stream.column for stream in found.observed if stream.mixes_incidence(found.model.structure)]:
        yield say(
            "In {columns}, an incidence is combined with another changing quantity. The verdicts are for short "
            "periods, and counts over long ones may determine more.",
            columns=some(mixed),
        )


def _assumptions(found: Findings) -> Iterator[Sentence]:
    free = _names(dict.fromkeys(map(whole_name, found.identifiable)))
    if found.choice == "priors":
        yield say("The free values are those with a prior: {names}.", names=free)
    elif found.choice == "parameters":
        yield say("Nothing has a prior, so these parameters were taken as free: {names}.", names=free)
    if exact := [name for name, value in found.known.items() if value is not None]:
        yield say("Taken as known, at exactly the model's values: {names}.", names=listed(exact, found))
    if lacking := [name for name, value in found.known.items() if value is None]:
        yield say("Taken as known, though the model gives no value: {names}.", names=listed(lacking, found))
    if found.dependent:
        yield say("Defined through the free values: {names}.", names=listed(found.dependent, found))
    yield from about_incidence(found)
    yield say("The test assumes unlimited data. 'Locally' means that a few separate values may still fit equally well.")
    yield precision(found)


def about_incidence(found: Findings) -> Iterator[Sentence]:
    if any(stream.has_incidence for stream in found.observed):
        yield say("An incidence is taken as the rate of its flow, which is the count for one unit of time.")


def precision(found: Findings) -> Sentence:
    if found.is_exact:
        return say("It uses exact arithmetic at random points, and the chance of an unlucky point is below 1 in 10⁹.")
    return say("It uses more than 150 digits, at two random points near the model's values.")


def listed(names: Iterable[str], found: Findings) -> list[Cell | Sentence]:
    """A stratified name once for all its strata, unless some of them are not among these."""
    own = list(names)
    others = {*found.identifiable, *found.known, *found.dependent}.difference(own)
    split = set(map(whole_name, others))
    return _names(dict.fromkeys(name if whole_name(name) in split else whole_name(name) for name in own))
