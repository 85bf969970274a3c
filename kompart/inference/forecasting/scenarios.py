"""A scenario whose values take effect at some time, and leave the past as it was.

Each parameter that the scenario changes gets a twin, which is defined as the scenario has it. An event then copies the
twins into the parameters. A twin follows the fitted values, so `β = β / 2` halves the β of each draw.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Symbol, number, over, substitute
from kompart.compiler.indices import own_variables, whole_name
from kompart.compiler.model import Model
from kompart.compiler.structure import Definition, Event, Quantity, Structure
from kompart.diagnostics import ModelError, Problems, error
from kompart.inference.forecasting.timing import Timing

_FROM_THE_START = "with the differential equations, --compare-from 0 runs the scenario from the start"


def with_quantities(model: Model, quantities: Iterable[Quantity], structure: Structure | None = None) -> Model:
    """With further names, each defined through those before it, and perhaps with other flows or events."""
    structure, valuation, new = structure or model.structure, model.valuation, {q.name: q for q in quantities}
    definitions = {**valuation.definitions, **{name: q.definition for name, q in new.items() if q.definition}}
    structure = replace(structure, quantities={**structure.quantities, **new})
    valuation = replace(valuation, structure=structure, definitions=definitions, order=(*valuation.order, *new))
    return replace(model, valuation=valuation)


def _with_names(expression: Expression, names: Mapping[str, str]) -> Expression:
    if isinstance(expression, Symbol):
        return replace(expression, name=names.get(expression.name, expression.name))
    if isinstance(expression, Apply):
        return replace(expression, arguments=tuple(_with_names(part, names) for part in expression.arguments))
    return expression


class Switch:
    """`model` is the baseline up to `time`, and the scenario from then on. What cannot be run so is refused at once."""

    def __init__(
        self, baseline: Model, name: str, time: float, fitted: Collection[str], starts_after_events: bool = False
    ) -> None:
        """`fitted` has whole names, and each of them has some value in the baseline.

        A run from filtered particles at this very time `starts_after_events` of that time.
        """
        self._starts_after_events = starts_after_events
        whole = baseline.with_scenario(name)
        self.name, self.time, self._fitted = str(whole.scenario), time, frozenset(fitted)
        self._given = baseline.structure.scenarios[self.name].assignments
        self.scheduled = [name for name in self._given if name in whole.structure.lets]
        self.assigned = [name for name in self._given if name not in self.scheduled]
        self.in_initial_values: list[str] = []
        """The names that it sets, and that initial values would follow."""
        self.overridden = [name for name in self.assigned if time and name in baseline.structure.assigned_parameters]
        """The names that it sets, and that the file's events set too."""
        if time == 0:
            self._twinned = self._with_twins(baseline.assigned({name: self._given[name] for name in self.scheduled}))
            self.model = whole
            return
        self._refuse_what_needs_the_past(baseline)
        schedules = {name: self._from_then_on(baseline.structure, name) for name in self.scheduled}
        self._twinned = self._with_twins(baseline.assigned(schedules))
        self.model = self._with_event(self._twinned)

    def _refusal(self, name: str, message: str, remedy: str = _FROM_THE_START) -> ModelError:
        return error("E404", message, remedy, self._given[name].span)

    def _refuse_what_needs_the_past(self, baseline: Model) -> None:
        structure, valuation, scenario = baseline.structure, baseline.valuation, self.name
        compartments = frozenset(structure.compartments)
        read = (
            *structure.inlined_rates.values(),
            *(part for event in structure.events for part in event.expressions),
            *(part for line in structure.observations for part in line.distribution.arguments.values()),
        )
        acting = Timing(baseline, self._fitted, self.time).read_by(read)
        in_parameters = {source for name in structure.parameters for source in valuation.sources(name)}
        for name in self._given:
            if name in compartments:
                message = f"the scenario '{scenario}' sets the initial value of {name}, and a forecast starts later"
                raise self._refusal(name, message, "move people with a flow or an event, or give --compare-from 0")
            if name in valuation.with_sources(structure.kept_constant):
                message = f"the scenario '{scenario}' sets '{name}', which a delay or the order needs to be constant"
                raise self._refusal(name, message)
            if structure.order and name in self.assigned:
                message = f"the scenario '{scenario}' would change '{name}' within a run of fractional order (Caputo)"
                remedy = (
                    "write the change into the rate, as in if(t < 30, β, k * β), and compare k with --compare-from 0"
                )
                raise self._refusal(name, message, remedy)
            if starts := {c for c in compartments - self._fitted if name in valuation.sources(c)}:
                if name not in acting or starts & in_parameters:
                    message = f"the scenario '{scenario}' sets '{name}', which acts through the initial values"
                    raise self._refusal(name, message)
                self.in_initial_values.append(name)

    def _from_then_on(self, structure: Structure, name: str) -> Definition:
        old, given = structure.as_declared(name), self._given[name]
        body = Apply("if", (Apply("<", (TIME, number(self.time))), old, substitute(old, {name: given.expression})))
        return Definition(over(body, own_variables(structure.axes(name))), given.span)

    def _with_twins(self, baseline: Model) -> Model:
        structure, definitions = baseline.structure, dict(baseline.valuation.definitions)
        # These are what the draw or an event has made them, whatever their definitions say.
        in_force = {name: f"{name}#before" for name in (*self._fitted, *self.overridden)}
        for name, before in in_force.items():
            symbol = replace(structure.as_declared(name), name=before)
            definitions[name] = Definition(over(symbol, own_variables(structure.axes(name))), structure.span_of(name))
        given = {name: self._given[name] for name in self.assigned}
        after = replace(baseline.valuation, definitions=definitions).assigned(given, Problems())
        may_change = {*structure.parameters, *(structure.compartments if self.time == 0 else ())}
        self.twins: dict[str, str] = {}
        twins, restored = [], {before: name for name, before in in_force.items()}
        for name in (name for name in after.order if name in may_change):
            expression = structure.inlined(after.definitions[name].expression)
            if name in given or not expression.names.isdisjoint(self.twins):
                twin = self.twins[name] = f"{name}@{self.name}"
                definition = Definition(_with_names(expression, self.twins | restored), after.definitions[name].span)
                own = structure.quantities[name]
                twins.append(replace(own, kind="parameter", name=twin, definition=definition, bounds=None))
        return with_quantities(baseline, twins)

    def _with_event(self, twinned: Model) -> Model:
        structure, timing = twinned.structure, Timing(twinned, self._fitted, self.time)
        for name in self.assigned:
            if others := twinned.valuation.sources(self.twins[name]) & structure.assigned_parameters - {name}:
                message = (
                    f"in the scenario '{self.name}', '{name}' follows '{min(others)}', which an event sets, "
                    "so it cannot be given one value when the scenario begins"
                )
                raise self._refusal(name, message, "let the scenario set a parameter that no event changes")
        events = [self._retimed(twinned, timing, event) for event in structure.events]
        due = {place: event for place, event in enumerate(events) if timing.is_due(event)}
        places = self._places(twinned, due)
        for place, event in due.items() if self._starts_after_events else ():
            read = timing.read_by(event.expressions[len(event.timing) :])
            for name in (name for name in self._given if name in read and places.get(name, 0) <= place):
                message = (
                    f"the scenario '{self.name}' sets '{name}' for the event {event}, which comes at the last "
                    "observation and so is past for the particles"
                )
                remedy = "let the event come a little later, or give a later --compare-from; or use --method ode"
                raise error("E404", message, remedy, event.span)
        if not places:
            return twinned
        for place in sorted(set(places.values()), reverse=True):
            events.insert(place, self._event(structure, [name for name in places if places[name] == place]))
        return with_quantities(twinned, (), replace(structure, events=tuple(events)))

    def _places(self, twinned: Model, due: Mapping[int, Event]) -> dict[str, int]:
        """For each name, how many of the file's events come before its change.

        It changes before the events that are `due` at the same time, unless one of them would then set it again.
        """
        places = dict.fromkeys(self.assigned, 0)
        for place, event in due.items():
            for name in {target.name for target, _ in event.assignments}.intersection(places):
                # A twin is defined through the values from before the scenario, so those must wait for it.
                waiting = {name, *twinned.valuation.sources(self.twins[name])}.intersection(places)
                places |= dict.fromkeys(waiting, place + 1)
        return places

    def _event(self, structure: Structure, names: Sequence[str]) -> Event:
        span, targets = self._given[names[0]].span, map(structure.as_declared, names)
        assignments = tuple(
            (target, Definition(replace(target, name=self.twins[target.name]), self._given[target.name].span))
            for target in targets
        )
        return Event("at", (Definition(number(self.time), span),), assignments, (), span)

    def _retimed(self, twinned: Model, timing: Timing, event: Event) -> Event:
        """An event takes its times from the values at time 0, so it must be given the scenario's from the start."""
        old = [twinned.structure.inlined(part.expression) for part in event.timing]
        new = [_with_names(part, self.twins) for part in old]
        if event.kind == "when" or new == old:
            return event
        moved = replace(event, timing=tuple(replace(a, expression=b) for a, b in zip(event.timing, new, strict=True)))
        until = timing.just_after if self._starts_after_events else timing.just_before
        before, after = (timing.times(each, 0, until) for each in (event, moved))
        if before is None or after is None:
            message = f"the scenario '{self.name}' moves the event {event}, whose time is fitted and so may be past"
            raise error("E404", message, _FROM_THE_START, event.span)
        if not np.array_equal(before, after):
            message = (
                f"the scenario '{self.name}' begins at t = {self.time:g}, and would change when the event {event} "
                "comes up to then"
            )
            remedy = "give the event a later time; or with the differential equations, give an earlier --compare-from"
            raise error("E404", message, remedy, event.span)
        return moved

    def idle(self, until: float) -> list[str]:
        """The names that it sets, and that only events read which do not come from its beginning up to this time."""
        structure, timing = self._twinned.structure, Timing(self.model, self._fitted, self.time)
        spans = {event.span for event in structure.events}
        own = set(self._given) if self.time else set(self._given).difference(structure.compartments)
        acting = [
            *(flow.rate for flow in structure.flows),
            *(flow.noise for flow in structure.flows if flow.noise is not None),
            *(part for line in structure.observations for part in line.distribution.arguments.values()),
            *(part.expression for event in structure.events for part in event.timing),
        ]
        # The model's own events have the scenario's times. Its switch reads only twins, and is left out.
        coming = (e for e in self.model.structure.events if e.span in spans and timing.may_come(e, until))
        acting += [part for event in coming for part in event.expressions]
        read = timing.read_by(acting)
        read |= {source for name in own for source in self._given[name].expression.names - {name}}
        if not self.time:
            read |= self.model.valuation.with_sources(structure.compartments)
        by_events = timing.read_by(part for event in structure.events for part in event.expressions)
        return [name for name in self._given if name in own & by_events - read]

    def values(
        self, varied: Mapping[str, Array], by_events: Mapping[str, Array] | None = None
    ) -> dict[str, tuple[Array, Array]]:
        """Each changed name without and with the scenario, by stratum and draw.

        `by_events` has the parameters that events have set, and NaN where none has.
        """
        valuation, count = self._twinned.valuation, len(next(iter(varied.values()))) if varied else 1

        def by_draw(name: str, value: Numeric) -> Array:
            return np.asarray(np.reshape(value, (*valuation.structure.shape(name), -1)) + np.zeros(count))

        found = valuation.evaluate_batch(varied)
        if by_events:
            given = {name: np.where(np.isnan(own), by_draw(name, found[name]), own) for name, own in by_events.items()}
            found = valuation.evaluate_batch({k: v for k, v in varied.items() if whole_name(k) not in given}, given)
        return {name: (by_draw(name, found[name]), by_draw(name, found[twin])) for name, twin in self.twins.items()}

    def varied(self, draws: Mapping[str, Array]) -> Mapping[str, Array]:
        """The fitted values at time 0, for runs of the `model`."""
        if self.time:
            return draws
        values, place_of = self.values(draws), self.model.structure.place_of
        return {
            name: values[whole][1][place_of(name)] if (whole := whole_name(name)) in values else own
            for name, own in draws.items()
        }
