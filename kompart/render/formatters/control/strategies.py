"""The strategies' cost-effectiveness, in the tables and steps of a paper."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from kompart.analysis.control.dominance import SAME, Removal
from kompart.analysis.control.pontryagin.results import Conditions
from kompart.analysis.control.strategies import CostEffectiveness, Strategy, uncounted
from kompart.analysis.sensitivity.outcomes import hosts
from kompart.render.blocks import Block, Cell, Equations, Reference, Sentence, Table, paragraphs, say, symbols
from kompart.render.formatters.control.notation import with_integrals
from kompart.render.math.digits import USUAL, Exact, chosen, rounded, to_digits
from kompart.render.words import failure, phrase

_DIGITS, _RATIO_DIGITS = 5, 4
"""An optimum's cost is known far better than the parts that make it up."""
_REDONE = 1e-3
"""An ICER that is worked out again from the printed amounts should be right to this share."""
_MOST_TABLES = 6
"""With more steps than this, only the first has a table."""
_NONE = "–"


def averted_label(comparison: CostEffectiveness) -> str:
    return phrase("infections averted") if comparison.measures.roles else phrase("burden averted")


def _number(value: float | None, digits: int = _DIGITS) -> Cell:
    return _NONE if value is None else rounded(value, digits)


def _amount(value: float | None, digits: int) -> float:
    assert value is not None
    return Exact(to_digits(digits, value, whole_below=math.inf))


def _can_be_redone(comparison: CostEffectiveness, ratios: Mapping[int, float | None], digits: int) -> bool:
    averted_before = spent_before = 0.0
    for place, ratio in ratios.items():
        strategy = comparison.solved[place]
        averted, spent = _amount(strategy.averted, digits), _amount(strategy.spending, digits)
        if ratio and not math.isclose(spent - spent_before, ratio * (averted - averted_before), rel_tol=_REDONE):
            return False
        if averted > 0:
            averted_before, spent_before = averted, spent
    return True


def _amounts(comparison: CostEffectiveness) -> dict[str, list[Cell]]:
    """What each strategy averts and spends. An ICER divides differences, so close amounts need more digits."""
    tables = [comparison.ranking.ratios, *(removal.ratios for removal in comparison.ranking.removals)]
    enough = (n for n in range(_DIGITS, USUAL) if all(_can_be_redone(comparison, ratios, n) for ratios in tables))
    digits = max(next(enough, USUAL), chosen.get() or 0)
    return {each.name: [_amount(each.averted, digits), _amount(each.spending, digits)] for each in comparison.solved}


def _controls(strategy: Strategy) -> Sentence:
    return Sentence(tuple(part for symbol in symbols(strategy.controls) for part in (", ", symbol))[1:])


def _named(strategy: Strategy) -> Sentence:
    return Sentence((f"{strategy.name} (", *_controls(strategy).parts, ")"))


def definitions(comparison: CostEffectiveness, problem: Conditions) -> Iterator[Block]:
    structure, end = problem.structure, problem.letters.end
    measures, burden = comparison.measures, _number(comparison.burden_uncontrolled)
    sentences = [say("A strategy optimises some of the controls, and leaves the others at their lower bounds.")]
    if roles := measures.roles:
        entered = {name for flow in roles.transmission for name in flow.targets}
        sentences.append(
            say(
                "What it averts is the fall in the new infections that enter {names}, "
                "of which there are {total} without control.",
                names=symbols(name for name in hosts(roles) if name in entered),
                total=burden,
            )
        )
        if others := uncounted(roles):
            sentences.append(
                say("Those that enter {names} are in another population, and are not counted.", names=symbols(others))
            )
    elif measures.burden is None:
        sentences.append(say("What it averts is the gain in the objective, apart from the spending."))
    else:
        sentences.append(
            say(
                "What it averts is the fall in {burden}, which is {total} without control.",
                burden=with_integrals(structure, measures.burden, end),
                total=burden,
            )
        )
    if measures.is_spending_stated:
        sentences.append(say("Its spending is as stated:"))
    else:
        sentences.append(
            say("Its spending is taken to be the costs in the objective that vanish when the controls are 0:")
        )
    yield from paragraphs(*sentences)
    yield Equations([[phrase("spending"), with_integrals(structure, comparison.spending, end)]])
    sentences = []
    if comparison.spending_uncontrolled:
        total = _number(comparison.spending_uncontrolled)
        sentences.append(
            say("Without control this is {total}, and only what is spent beyond that is counted.", total=total)
        )
    if comparison.free_controls and not measures.is_spending_stated:
        sentences.append(say("By this measure, nothing is spent on {names}.", names=symbols(comparison.free_controls)))
    sentences.append(
        say(
            "The average cost-effectiveness ratio (ACER) is the spending divided by what is averted. The incremental "
            "ratio (ICER) is the same for the step from the last strategy above that is not dominated, "
            "or else from no control."
        )
    )
    yield from paragraphs(*sentences)


def _verdict(strategy: Strategy) -> Cell | Sentence:
    match strategy.dominance:
        case "strong":
            return say("by {other}", other=strategy.dominated_by)
        case "extended":
            return phrase("extendedly")
        case "tie":
            return say("same as {other}", other=strategy.dominated_by)
        case "no effect":
            return phrase("averts nothing")
    return phrase("no")


def table(comparison: CostEffectiveness, caption: Sentence | None = None) -> Table:
    header = [
        "",
        phrase("controls"),
        phrase("objective"),
        averted_label(comparison),
        phrase("spending"),
        "ACER",
        "ICER",
    ]
    amounts = _amounts(comparison)
    rows: list[list[Cell | Sentence]] = [
        [
            *(each.name, _controls(each), each.cost, *amounts[each.name]),
            *(_number(each.ACER, _RATIO_DIGITS), _number(each.ICER, _RATIO_DIGITS), _verdict(each)),
        ]
        for each in comparison.strategies
        if each.failure is None
    ]
    return Table([*header, phrase("dominated")], rows, caption, key="strategies")


def _near_tie(comparison: CostEffectiveness, removal: Removal) -> Sentence | None:
    """For a strategy that is a little better in one amount than the one that dominates it."""
    if removal.dominance != "strong" or removal.by is None:
        return None
    removed, other = comparison.solved[removal.strategy], comparison.solved[removal.by]
    names: dict[str, Cell] = {"name": removed.name, "other": other.name, "percent": 100 * SAME}
    if (other.averted or 0) < (removed.averted or 0):
        return say(
            "{name} averts a little more than {other}, but a difference under {percent}% counts as none. "
            "{other} spends less, so {name} is strongly dominated and is removed.",
            **names,
        )
    if (other.spending or 0) > (removed.spending or 0):
        return say(
            "{name} spends a little less than {other}, but a difference under {percent}% counts as none. "
            "{other} averts more, so {name} is strongly dominated and is removed.",
            **names,
        )
    return None


def _why(comparison: CostEffectiveness, removal: Removal) -> Sentence:
    name = comparison.solved[removal.strategy].name
    if removal.by is None:
        return say("{name} averts nothing and saves nothing, so it is removed.", name=name)
    other = comparison.solved[removal.by].name
    if removal.dominance == "tie":
        return say(
            "{name} averts and spends the same as {other}, to within {percent}%, so it is removed.",
            name=name,
            other=other,
            percent=100 * SAME,
        )
    if removal.dominance == "strong":
        return _near_tie(comparison, removal) or say(
            "{other} averts at least as much as {name} and spends no more, "
            "so {name} is strongly dominated and is removed.",
            name=name,
            other=other,
        )
    return say(
        "The ICER of {name}, {ratio}, is above that of {other}, {next}, which averts more. "
        "So {name} is extendedly dominated and is removed.",
        name=name,
        other=other,
        ratio=_number(removal.ratios[removal.strategy], _RATIO_DIGITS),
        next=_number(removal.ratios[removal.by], _RATIO_DIGITS),
    )


def _step_table(comparison: CostEffectiveness, ratios: Mapping[int, float | None], step: int) -> Table:
    amounts = _amounts(comparison)
    rows: list[list[Cell | Sentence]] = [
        [each.name, _controls(each), *amounts[each.name], _number(ratio, _RATIO_DIGITS)]
        for each, ratio in ((comparison.solved[place], ratio) for place, ratio in ratios.items())
    ]
    header = ["", phrase("controls"), averted_label(comparison), phrase("spending"), "ICER"]
    return Table(header, rows, say("The strategies at step {step}.", step=str(step)), key=f"strategies {step}")


def steps(comparison: CostEffectiveness) -> Iterator[Block]:
    removals = comparison.ranking.removals
    if not removals:
        yield say("No strategy is dominated.")
        return
    yield say("Each strategy is compared with the one before it, and the ICERs are found again after each removal.")
    compared = [removal for removal in removals if removal.by is not None]
    tabled = compared if len(compared) <= _MOST_TABLES else compared[:1]
    for step, removal in enumerate(removals, start=1):
        why = _why(comparison, removal)
        if removal in tabled:
            shown = _step_table(comparison, removal.ratios, step)
            yield say("Step {step} (Table {table}): {why}", step=str(step), table=Reference(shown.key), why=why)
            yield shown
        else:
            yield say("Step {step}: {why}", step=str(step), why=why)


def _best(comparison: CostEffectiveness) -> list[Sentence]:
    """The first of those that are left, if any is."""
    left = [each for each in comparison.strategies if each.ICER is not None]
    if not left and comparison.measures.roles:
        return [say("No strategy lowers the number of new infections.")]
    if not left:
        return [say("No strategy averts anything.")]
    ratio = _number(left[0].ICER, _RATIO_DIGITS)
    return [
        say("The most cost-effective strategy is {name}, with an ICER of {ratio}.", name=_named(left[0]), ratio=ratio)
    ]


def conclusions(comparison: CostEffectiveness) -> Iterator[Sentence]:
    yield from _best(comparison)
    if further := [each.name for each in comparison.strategies if each.ICER is not None][1:]:
        yield say(
            "More is averted by {names}, which is worth it if one would pay that ICER for each unit more.",
            names=further,
        )
    for strategy in comparison.failed:
        assert strategy.failure is not None
        if strategy.failure.code == "E506":
            yield say("For {name}, no control was found that meets the constraints.", name=_named(strategy))
        else:
            why = failure(strategy.failure.code, strategy.failure.message)
            yield say("{name} is left out: {reason}.", name=_named(strategy), reason=why)
    for strategy, better in comparison.outdone:
        yield say(
            "The optimum of {name} is only a local one, since {other} does better with some of the same controls.",
            name=strategy.name,
            other=better.name,
        )


def _in_place_of_steps(comparison: CostEffectiveness) -> Iterator[Sentence]:
    removals = comparison.ranking.removals
    yield from filter(None, (_near_tie(comparison, removal) for removal in removals))
    if any(removal.by is not None for removal in removals):
        yield say("A dominated strategy has no ICER in this table. To see the ICERs before each removal, add --steps.")


def describe(comparison: CostEffectiveness, problem: Conditions, with_steps: bool) -> list[Block]:
    working = steps(comparison) if with_steps else _in_place_of_steps(comparison)
    blocks = [*definitions(comparison, problem), table(comparison), *working, *conclusions(comparison)]
    if comparison.measures.roles and not comparison.averts_anything:
        blocks.append(say("To compare them by something else, such as deaths, state it with --burden."))
    return blocks
