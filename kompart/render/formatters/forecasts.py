"""A forecast's bands and totals, what scenarios avert, and what was chosen for them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from kompart.compiler.expressions.nodes import Symbol
from kompart.inference.forecasting.outlook import Outlook, Outlooks, Summary, Total
from kompart.inference.forecasting.outputs import INFECTIONS
from kompart.inference.forecasting.plan import Plan
from kompart.inference.forecasting.scenarios import Switch
from kompart.render.blocks import Block, Cell, Sentence, Table, say, symbols
from kompart.render.formatters.targets import some
from kompart.render.math.digits import rounded
from kompart.render.math.plain import figure, plural
from kompart.render.words import failure, phrase

MOST_COLUMNS = 6
_MOST_TIMES, _MOST_TOTALS = 15, 20
_DIGITS = 4
"""The Monte Carlo error leaves no more."""
_SAME = 1e-9
"""Times that differ by this share are the same."""

Row = list[Cell | Sentence]


def date_of(plan: Plan, time: float) -> str | None:
    moment = plan.moment(time)
    return moment.isoformat().removesuffix("T00:00:00") if moment else None


def _when(plan: Plan, time: float) -> Sentence:
    if date := date_of(plan, time):
        return say("{date} (t = {time})", date=date, time=time)
    return say("t = {time}", time=time)


def _number(value: float) -> float:
    return float(round(value)) if 10**_DIGITS <= abs(value) < np.inf else rounded(value, _DIGITS)


def _between(low: float, high: float) -> Sentence:
    return say("{low} to {high}", low=_number(low), high=_number(high))


def _cells(summary: Summary) -> Row:
    middle = [_number(summary.mean), _number(summary.q50)]
    return [*middle, _between(summary.q25, summary.q75), _between(summary.q025, summary.q975)]


def _header() -> Row:
    return [phrase("mean"), phrase("median"), phrase("50% interval"), phrase("95% interval")]


def label(name: str) -> str:
    return phrase("new infections") if name == INFECTIONS else name


def curves(plan: Plan, outlook: Outlook) -> list[str]:
    """Those that get a table or a panel of their own."""
    observed = [name for name in outlook.expected if len(outlook.columns[name].after(plan.last).times)]
    return [*observed[:MOST_COLUMNS], *plan.outputs.shown[:MOST_COLUMNS]]


def opening(found: Outlooks) -> Sentence:
    plan = found.plan
    return say(
        "The forecast goes from the last observation, at {first}, to {last}, with {count} runs from the posterior.",
        first=_when(plan, plan.last),
        last=_when(plan, plan.end),
        count=found.runs.count,
    )


def headline(found: Outlooks) -> Iterator[Sentence]:
    """The total of the first observed column, and what each scenario averts of it."""
    plan, baseline = found.plan, found.baseline
    if baseline is None or not baseline.totals:
        return
    name, total = next(iter(baseline.totals.items()))
    yield say(
        "From {first} to {last}, the forecast's total of '{name}' has the median {value}, with a 95% interval from "
        "{low} to {high}.",
        first=_when(plan, found.ahead[name].start),
        last=_when(plan, found.ahead[name].end),
        name=label(name),
        value=_number(total.q50),
        low=_number(total.q025),
        high=_number(total.q975),
    )
    for scenario, outlook in found.scenarios.items():
        if name in outlook.averted:
            cases = outlook.averted[name].cases
            yield say(
                "From {first} on, the scenario {scenario} averts {value} ({low} to {high}).",
                first=_when(plan, found.compared[name].start),
                scenario=scenario,
                value=_number(cases.q50),
                low=_number(cases.q025),
                high=_number(cases.q975),
            )


def by_time(plan: Plan, outlook: Outlook, name: str) -> Table:
    curve = outlook.columns[name].after(plan.last)
    step, has_dates, rows = -(-len(curve.times) // _MOST_TIMES), plan.moment(0) is not None, list[Row]()
    for i in range((len(curve.times) - 1) % step, len(curve.times), step):
        time = float(curve.times[i])
        dates = [date_of(plan, time)] if has_dates else []
        rows.append([time, *dates, *_cells(Summary(*curve.bands[i].tolist()))])
    caption = say("The forecast of '{name}'.", name=name)
    if name in outlook.expected:
        caption = say("The forecast of '{name}', with the scatter of the observations.", name=name)
    if step > 1:
        caption = Sentence((*caption.parts, " ", *say("One row in {step} is shown.", step=step).parts))
    return Table([Symbol("t"), *([phrase("date")] if has_dates else []), *_header()], rows, caption)


def _all_cover(totals: Mapping[str, Total], start: float, end: float) -> bool:
    return all(np.allclose([total.start, total.end], [start, end], rtol=_SAME, atol=0) for total in totals.values())


def _labels(plan: Plan, totals: Mapping[str, Total], start: float) -> dict[str, str | Sentence]:
    """Each has its own times, unless all cover those from the `start` to the end of the forecast."""
    if _all_cover(totals, start, plan.end):
        return {name: label(name) for name in totals}
    return {
        name: say(
            "{name} from {first} to {last}", name=label(name), first=_when(plan, own.start), last=_when(plan, own.end)
        )
        for name, own in totals.items()
    }


def totals(found: Outlooks, outlook: Outlook) -> Table:
    plan = found.plan
    labels = _labels(plan, found.ahead, plan.last)
    rows: list[Row] = [
        [say("total of {name}", name=labels[name]), *_cells(total)]
        for name, total in list(outlook.totals.items())[:_MOST_TOTALS]
    ]
    for name, written in list(zip(plan.outputs.compartments, plan.model.structure.written_compartments, strict=True))[
        :_MOST_TOTALS
    ]:
        last = Summary(*outlook.columns[name].bands[-1].tolist())
        rows.append([say("{name} at the end", name=Symbol(written)), *_cells(last)])
    caption = say("The totals over the forecast, and the compartments at its end.")
    if not _all_cover(found.ahead, plan.last, plan.end):
        caption = say("The totals, each over whole periods of its own, and the compartments at the forecast's end.")
    return Table(["", *_header()], rows, caption)


def _percent(share: float) -> str:
    return figure(float(f"{100 * share:.3g}")) + "%"


def averted(found: Outlooks) -> Table | None:
    plan, rows = found.plan, list[Row]()
    labels = _labels(plan, found.compared, plan.switch)
    for scenario, outlook in found.scenarios.items():
        for name, (cases, share) in list(outlook.averted.items())[:_MOST_TOTALS]:
            shares: Row = ["", ""]
            if share:
                shares = [
                    _percent(share.q50),
                    say("{low} to {high}", low=_percent(share.q025), high=_percent(share.q975)),
                ]
            rows.append([scenario, labels[name], _number(cases.q50), _between(cases.q025, cases.q975), *shares])
    interval = phrase("95% interval")
    caption = say(
        "Cases averted from {first} to {last}: the medians of the baseline less the scenario, in pairs of runs.",
        first=_when(plan, plan.switch),
        last=_when(plan, plan.end),
    )
    if not _all_cover(found.compared, plan.switch, plan.end):
        caption = say(
            "Cases averted, each over whole periods of its own: the medians of the baseline less the scenario, in "
            "pairs of runs."
        )
    header = [phrase("scenario"), "", phrase("averted"), interval, phrase("share"), interval]
    return Table(header, rows, caption) if rows else None


def describe(found: Outlooks) -> list[Block]:
    if (baseline := found.baseline) is None:
        return list(notes(found))
    plan, blocks = found.plan, list[Block]([*too_short(found), opening(found)])
    tables = [
        *(by_time(plan, baseline, name) for name in curves(plan, baseline)),
        totals(found, baseline),
        averted(found),
    ]
    for table in tables:
        if table and table.caption:
            blocks += [table.caption, replace(table, caption=None)]
    return [*blocks, *later_notes(found)]


def _reason(outlook: Outlook) -> str:
    if outlook.failure:
        return failure(outlook.failure.code, outlook.failure.message)
    return phrase("an argument of an observe line is outside what its distribution allows")


def _failures(found: Outlooks) -> Iterator[Sentence]:
    count = found.runs.count
    for name, outlook in found.left_out.items():
        values: dict[str, Cell] = {"failed": outlook.failed, "count": count, "reason": _reason(outlook)}
        if name:
            yield say(
                "The scenario {name} is left out, since {failed} of {count} runs fail: {reason}.", name=name, **values
            )
        else:
            yield say("There is no forecast, since {failed} of {count} runs fail: {reason}.", **values)
    kept = [outlook for outlook in (found.baseline, *found.scenarios.values()) if outlook and outlook.failed]
    if kept:
        worst = max(kept, key=lambda outlook: outlook.failed)
        yield say(
            "The bands leave out {failed} of {count} runs, which fail: {reason}.",
            failed=worst.failed,
            count=count,
            reason=_reason(worst),
        )


def _about(found: Outlooks, switch: Switch) -> Iterator[Sentence]:
    name, idle = switch.name, switch.idle(found.plan.end)
    if found.changes_nothing(switch):
        yield say("The scenario {name} has the values of the baseline, so it averts nothing.", name=name)
    elif idle:
        yield say(
            "The scenario {name} sets {names} to no effect, since each event that uses it comes before the scenario "
            "begins or after the forecast ends.",
            name=name,
            names=some(symbols(idle)),
        )
    elif (cases := [each.cases for each in found.scenarios[name].averted.values()]) and not np.any(cases):
        yield say("The scenario {name} averts nothing in any run. Its values may act only before it begins.", name=name)
    if replaced := found.replaced(switch):
        yield say(
            "The scenario {name} gives {names} one value, which replaces the estimate in every draw. To keep the "
            "uncertainty, write the change as a multiple, as in β = 0.5 * β.",
            name=name,
            names=some(symbols(replaced)),
        )
    if outside := found.out_of_range(switch):
        yield say(
            "In some draws, the scenario {name} takes {names} outside the declared range.",
            name=name,
            names=some(symbols(outside)),
        )
    if switch.overridden:
        yield say(
            "The scenario {name} changes {names} once, from the value then in force. A later event may set it again.",
            name=name,
            names=some(symbols(switch.overridden)),
        )
    if switch.in_initial_values:
        yield say(
            "Initial values depend on {names}, but the scenario {name} changes no compartment when it begins.",
            name=name,
            names=some(symbols(switch.in_initial_values)),
        )


def _late(found: Outlooks) -> list[str]:
    expected = found.baseline.expected if found.baseline else {}
    return [f"'{name}'" for name, curve in expected.items() if not np.any(curve.times > found.plan.last)]


def too_short(found: Outlooks) -> Iterator[Sentence]:
    """This comes first, since the forecast then lacks what was most wanted."""
    plan = found.plan
    if late := _late(found):
        yield say("The forecast ends before the next observation of {names} is due.", names=some(late))
    if late and plan.unit:
        yield say(
            "It covers only {length} {units}, the model's unit of time. For another unit, name it, as in --forecast "
            '"6 weeks".',
            length=_number(plan.end - plan.last),
            units=plural(plan.unit),
        )


def notes(found: Outlooks) -> list[Sentence]:
    return [*too_short(found), *later_notes(found)]


def later_notes(found: Outlooks) -> Iterator[Sentence]:
    plan = found.plan
    yield from _failures(found)
    if found.baseline is None:
        return
    if not found.converged:
        yield say("The sampler has not converged, so this forecast must not be reported.")
    if len(found.baseline.expected) - len(_late(found)) > MOST_COLUMNS:
        yield say("Only the first {count} series are shown. The forecast's table file has all.", count=MOST_COLUMNS)
    if found.uneven:
        yield say(
            "The strata of {names} are counted over different times, so they have no common total.",
            names=some([f"'{name}'" for name in found.uneven]),
        )
    for table, end in found.short_tables().items():
        yield say(
            "The table {table} ends at {end}, before the forecast does, so its last value is held from then on.",
            table=table,
            end=end,
        )
    if found.scenarios:
        yield say(
            "Each scenario begins at {time}, and has the same draws and random numbers as the baseline. A case that is "
            "only delayed until after the forecast also counts as averted.",
            time=_when(plan, plan.switch),
        )
        if plan.method != "ode":
            yield say("Two stochastic runs drift apart once their rates differ, so the intervals hold some chance too.")
        if plan.outputs.infections is None:
            yield say(
                "The new infections could not be told from the other flows. Name their flows on a 'transmission' line."
            )
    for name in found.scenarios:
        yield from _about(found, plan.switches[name])
    yield say("The bands hold only if the model stays right. They leave out any change in behaviour or in reporting.")
