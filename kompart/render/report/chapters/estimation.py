"""The data, how the model was fitted to them, the estimates, and the forecast."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING

from kompart.compiler.expressions.nodes import Symbol
from kompart.diagnostics import ModelError, misuse
from kompart.render.blocks import Block, Cell, Citation, Heading, Reference, Sentence, Table, paragraphs, say
from kompart.render.formatters.derived import r0_label
from kompart.render.formatters.starts import INITIAL_RT, at_start
from kompart.render.report.chapters import observations
from kompart.render.report.chapters.cases import Subject, or_left_out, plot
from kompart.render.words import phrase
from kompart.translation.catalogue import translated

if TYPE_CHECKING:
    from kompart.inference.bayes.posterior import Posterior
    from kompart.inference.estimates import Fitting
    from kompart.inference.forecasting.outlook import Outlooks
    from kompart.inference.streams import Streams
    from kompart.render.report.chapters.estimated import Estimated

_WITHOUT_VALUES = frozenset(("estimation", "source", "claims"))
"""The sections that do not use the values in force."""


def chapter(subject: Subject) -> Iterator[Block]:
    """A report without data has none, unless it is asked for by name."""
    if (found := subject.estimated) is None:
        if subject.sections is not None:
            raise misuse("there are no data to estimate from", "give the table with --data")
        return
    structure, posterior = found.streams.model.structure, found.posterior
    yield Heading(phrase("The data and their distribution"))
    yield from paragraphs(*_data(found.streams), *_about_the_data(found))
    yield from observations.lines(structure)
    yield from observations.noise(structure)
    free = posterior.priors.free if posterior else ()
    if free:
        yield from observations.priors(structure, free)
    given = (*(line.distribution for line in structure.observations), *(structure.priors[name] for name in free))
    yield from observations.families(given)
    yield Heading(phrase("Identifiability"))
    yield from or_left_out(_identifiability(found))
    yield Heading(phrase("The method"))
    yield from paragraphs(*_method(found))
    yield Heading(phrase("The estimates"))
    if posterior:
        yield from _posterior(subject, found, posterior)
    elif found.fitting:
        yield from _maximum(subject, found, found.fitting)
    if found.forecast:
        yield Heading(phrase("The forecast"))
        yield from _forecast(found.forecast)


def _data(streams: Streams) -> Iterator[Sentence]:
    reading, times = streams.data.reading, streams.points.time
    ends: list[Cell | Sentence] = [say("t = {time}", time=float(time)) for time in (times[0], times[-1])]
    if isinstance(reading.first, str):
        ends = [reading.first, reading.last]
    yield say(
        "The data are {count} observations of {columns}, from {first} to {last}.",
        count=len(times),
        columns=[f"'{line.column}'" for line in streams.model.structure.observations],
        first=ends[0],
        last=ends[1],
    )
    if (file := PureWindowsPath(reading.file)).suffix:
        yield say("They come from the file '{file}'.", file=file.name)
    if reading.rows_used < reading.rows:
        yield say("Of the table's {rows} entries, {used} were used.", rows=reading.rows, used=reading.rows_used)


def _about_the_data(found: Estimated) -> list[Sentence]:
    return [Sentence((translated(note),)) for note in found.streams.data.notes]


def _other_notes(found: Estimated) -> list[Block]:
    """Those of a fit are finished messages, perhaps in English."""

    def told(block: Block) -> Block:
        if isinstance(block, Sentence) and len(block.parts) == 1 and isinstance(text := block.parts[0], str):
            return Sentence((translated(text),))
        return block

    said = _about_the_data(found)
    return paragraphs(*(block for block in map(told, found.notes()) if block not in said))


def _identifiability(found: Estimated) -> Iterator[Block]:
    from kompart.render.report.chapters.identifiability import section

    if isinstance(findings := found.identifiability, ModelError):
        raise findings
    yield from section(findings, has_priors=found.posterior is not None)


def _method(found: Estimated) -> Iterator[Sentence]:
    if found.posterior is None:
        yield say(
            "The estimates maximise the likelihood under the differential equations. The search began from several "
            "starts. Each interval is a 95% profile-likelihood interval {source}: the value is fixed at a series of "
            "points, while the others are fitted again.",
            source=Citation("raue2009"),
        )
        return
    from kompart.inference.bayes.convergence import LARGEST_RHAT, LEAST_ESS

    yield say("The posterior is proportional to the prior times the likelihood.")
    if found.method == "ode":
        yield say(
            "The likelihood is that under the differential equations. The posterior was sampled by Markov chain Monte "
            "Carlo, with the ensemble sampler emcee {source}. Its moves are differential evolution, and independent "
            "draws from a mixture that was fitted during the warm-up.",
            source=Citation("foremanmackey2013"),
        )
    else:
        if found.method == "binomial":
            yield say("The model was run in whole numbers, with binomial steps of length {dt}.", dt=found.dt)
        elif found.method == "tau":
            yield say("The model was run as a jump process, approximated by tau-leaping.")
        else:
            yield say("The model was run as an exact jump process.")
        yield say(
            "A bootstrap particle filter {filter} estimated the likelihood, and the posterior was sampled by particle "
            "marginal Metropolis-Hastings {sampler}.",
            filter=Citation("gordon1993"),
            sampler=Citation("andrieu2010"),
        )
    yield say(
        "Two numbers judge the convergence {source}. R-hat compares the chains, and is near 1 when they agree. The "
        "effective sample size (ESS) is the number of independent draws that would be as precise. A run counts as "
        "converged if each R-hat is below {rhat} and each ESS is at least {ess}.",
        source=Citation("vehtari2021"),
        rhat=LARGEST_RHAT,
        ess=str(LEAST_ESS),
    )


def _posterior(subject: Subject, found: Estimated, posterior: Posterior) -> Iterator[Block]:
    from kompart.render.formatters import posteriors as formatters
    from kompart.render.plots.posteriors import drawn

    caption = say("The posterior of each value. The last two quantiles are the ends of its 95% credible interval.")
    if not posterior.converged:
        caption = say("NOT CONVERGED. These numbers are not yet the posterior, and must not be reported.")
    whole = formatters.table(posterior)
    # The priors stand above.
    header, *rows = ([line[0], *line[2:]] for line in whole.lines)
    for row, name in zip(rows, posterior.parameters, strict=False):
        row[0] = at_start(found.streams.model.structure, Symbol(name))
    shown = [
        say(
            "Table {table} gives the estimates, and Figure {figure} shows each posterior beside its prior.",
            table=Reference("estimates"),
            figure=Reference("posterior"),
        )
    ]
    figures = [plot(say("The posteriors and the priors."), drawn("posterior", posterior, None), "posterior")]
    if found.predicted:
        shown.append(_beside_the_data())
        words = say("The data and the predictions. About 95% of the observations should lie in the light band.")
        figures.append(plot(words, drawn("predictions", posterior, found.predicted), "predictions"))
    yield from paragraphs(*shown, *which_values(subject))
    yield Table(header, rows, caption, key="estimates")
    yield from _other_notes(found)
    yield from figures


def _beside_the_data() -> Sentence:
    return say("Figure {figure} compares the fitted model with the data.", figure=Reference("predictions"))


def _maximum(subject: Subject, found: Estimated, fitting: Fitting) -> Iterator[Block]:
    from kompart.render.plots.fits import fitted

    structure = found.streams.model.structure
    estimates = [(at_start(structure, Symbol(name)), estimate) for name, estimate in fitting.parameters.items()]
    numbers = (r0_label(fitting.parameters), fitting.r0), (INITIAL_RT, fitting.initial_rt)
    rows: list[list[Cell | Sentence]] = [
        [name, estimate.value, *(phrase("none") if end is None else end for end in (estimate.low, estimate.high))]
        for name, estimate in (*estimates, *numbers)
        if estimate
    ]
    opening = say(
        "Table {table} gives the estimates. The log-likelihood there is {value}, and AIC is {aic}.",
        table=Reference("estimates"),
        value=-fitting.value,
        aic=fitting.aic,
    )
    yield from paragraphs(opening, _beside_the_data(), *which_values(subject))
    header = ["", phrase("estimate"), phrase("lower limit"), phrase("upper limit")]
    yield Table(header, rows, say("The maximum-likelihood estimates, with 95% intervals."), key="estimates")
    yield from _other_notes(found)
    yield plot(say("The data and the fitted model."), fitted(fitting), "predictions")


def _forecast(found: Outlooks) -> Iterator[Block]:
    from kompart.render.formatters import forecasts as formatters
    from kompart.render.plots.forecasts import fan

    if (baseline := found.baseline) is None:
        yield from paragraphs(*formatters.notes(found))
        return
    plan = found.plan
    shown = [
        *formatters.too_short(found),
        formatters.opening(found),
        say(
            "Each run goes on from the fitted state of one draw. Figure {figure} shows the bands, and Table {table} "
            "gives the totals.",
            figure=Reference("forecast"),
            table=Reference("totals"),
        ),
    ]
    curves = []
    for number, name in enumerate(formatters.curves(plan, baseline)):
        curves.append(replace(formatters.by_time(plan, baseline, name), key=f"forecast {number}"))
        shown.append(say("Table {table} gives the forecast of '{name}'.", table=Reference(curves[-1].key), name=name))
    shown += _scenarios(found)
    tables = [replace(formatters.totals(found, baseline), key="totals")]
    if averted := formatters.averted(found):
        shown.append(say("Table {table} gives the cases that each scenario averts.", table=Reference("averted")))
        tables.append(replace(averted, key="averted"))
    yield from paragraphs(*shown, *formatters.later_notes(found))
    yield plot(say("The forecast, with the scatter of the observations."), fan(found), "forecast")
    yield from (*curves, *tables)


def _scenarios(found: Outlooks) -> Iterator[Sentence]:
    structure = found.plan.model.structure
    for scenario in found.scenarios:
        changes = [
            say(
                "{name} is replaced by {value}",
                name=at_start(structure, structure.symbol(name)),
                value=at_start(structure, new.expression),
            )
            if not structure.axes(name)
            else say("strata of {name} are set anew ({text})", name=Symbol(name), text=" ".join(new.span.text.split()))
            for name, new in structure.scenarios[scenario].assignments.items()
        ]
        if changes:
            yield say("In the scenario {name}, {changes}.", name=scenario, changes=changes)


def which_values(subject: Subject) -> list[Sentence]:
    """So that two values of R0 never stand in one report unexplained."""
    found, sections = subject.estimated, subject.sections
    if found is None or (sections is not None and sections <= _WITHOUT_VALUES):
        return []
    section = Reference("estimation")
    if not found.are_in_force:
        return [
            say(
                "Only Section {section} uses the data. The other sections use the values that the model states, so "
                "their {R0} is not the estimate.",
                section=section,
            )
        ]
    if found.posterior is None:
        return [say("All sections use the estimates of Section {section}.", section=section)]
    return [
        say(
            "Outside Section {section}, the estimated values are those of the draw with the highest posterior "
            "density. The {R0} of that draw may differ from the posterior median.",
            section=section,
        )
    ]


def summary(subject: Subject) -> list[Sentence]:
    if (found := subject.estimated) is None:
        return []
    if found.posterior and not found.posterior.converged:
        sentences = [say("The sampler has not converged, so the estimates in this report must not be used.")]
    else:
        sentences = [*_numbers_in_short(found), *_forecast_in_short(found.forecast)]
    return [*sentences, *which_values(subject)]


def _numbers_in_short(found: Estimated) -> Iterator[Sentence]:
    posterior, fitting, rt = found.posterior, found.fitting, None
    if posterior and (r0 := posterior.r0):
        ends: dict[str, Cell] = {"value": r0.q50, "low": r0.q025, "high": r0.q975}
        if not isinstance(found.identifiability, ModelError) and found.identifiability.r0 is False:
            yield say(
                "The data cannot determine {R0}, which is not identifiable. Its posterior median of {value}, with a "
                "95% credible interval from {low} to {high}, rests on the priors.",
                **ends,
            )
        else:
            yield say(
                "From the data, the posterior median of {R0} is {value}, with a 95% credible interval from {low} to "
                "{high}.",
                **ends,
            )
        rt = posterior.initial_rt and (posterior.initial_rt.q50, posterior.initial_rt.q025, posterior.initial_rt.q975)
    elif fitting and (estimate := fitting.r0):
        if estimate.determined:
            yield say(
                "From the data, the estimate of {R0} is {value}, with a 95% interval from {low} to {high}.",
                value=estimate.value,
                low=estimate.low,
                high=estimate.high,
            )
        else:
            yield say("The data do not determine {R0}.")
        if (own := fitting.initial_rt) and own.determined and own.low and own.high:
            rt = own.value, own.low, own.high
    if rt:
        yield say(
            "The effective reproduction number at the start is estimated as {value} ({low} to {high}).",
            value=rt[0],
            low=rt[1],
            high=rt[2],
        )


def _forecast_in_short(found: Outlooks | None) -> Iterator[Sentence]:
    if found:
        from kompart.render.formatters.forecasts import headline

        yield from headline(found)
