"""A control problem with its values, and accurate runs of it under given controls."""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kompart import limits
from kompart.analysis.control.form import Form, form_of
from kompart.analysis.meshes import SAME_TIME, interpolated, merged, subdivided
from kompart.compiler import spans
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, walk
from kompart.compiler.expressions.operators import OPERATORS
from kompart.compiler.memory import refuse_memory
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError, Span, error, listing, misuse
from kompart.runtime.adjoint import tableau
from kompart.runtime.adjoint.sweeps import AT_END, Sweeps
from kompart.runtime.discontinuities import switch_times
from kompart.runtime.outputs import Columns
from kompart.runtime.solvers.failures import breakdown
from kompart.runtime.solvers.solver import has_llvm

_FLOOR = 1e-14
"""A number counts as at least this share of its largest value in the run, when the error of a step is judged."""
_FLOOR_WHILE_RISING = 1e-4
"""And as this share until it first gets there, if it starts at 0."""
_MOST_PASSES, _MOST_PIECES, _SAFETY = 100, 6, 1.15
_RUINED = 0.01
"""After a step whose error is this share of the largest compartment so far, the rest of the run means nothing."""
_BLIND_STEPS = 100_000


def horizon(model: Model, until: float | None) -> float:
    structure = model.structure
    if structure.scheduled and not structure.controls:
        message = f"no control is left to optimise, since the course of {listing(structure.scheduled)} is given"
        raise error(
            "E404",
            message,
            "leave that out of --set or the scenario, or use simulate",
            model.valuation.definitions[structure.scheduled[0]].span,
        )
    if structure.objective is None or not structure.controls:
        missing = "no 'minimise' line" if structure.controls else "no control"
        remedy = "add lines such as 'control u in 0..1' and 'minimise integral(I + B * u^2 / 2) until 100'"
        raise error("E404", f"the model has {missing}", remedy, spans.of_objective(structure))
    if until is not None:
        if not 0 < until < math.inf:
            raise misuse(f"'until' must be more than 0, and is {until}")
        return float(until)
    if (written := structure.objective.until) is None:
        remedy = "end this line in 'until 100', or give --until"
        raise error("E404", "the objective has no end time", remedy, structure.objective.span)
    model.require_values(structure.inlined(written.expression).names)
    found = float(Evaluator(model.valuation.numbers, structure.lets).plain(written.expression))
    if not 0 < found < math.inf:
        raise error("E302", f"the end time is {found:g}", "make it more than 0", written.span)
    return found


class Problem:
    def __init__(
        self,
        model: Model,
        until: float | None = None,
        active: Collection[str] | None = None,
        measures: tuple[Expression, ...] = (),
    ) -> None:
        """Controls that are not `active` stay at their lower bounds."""
        refuse_memory(model, "optimal control")
        self.model, self.until = model, horizon(model, until)
        if events := model.structure.events:
            remedy = "write a change of a rate into the rate, as in if(t < 30, 0.5, 0.2)"
            raise error("E404", f"optimal control cannot take the event {events[0]}", remedy, events[0].span)
        self.form: Form = form_of(model, measures)
        form, structure = self.form, model.structure
        assert structure.objective is not None
        self.sense = structure.objective.sense
        for name in (name for name in structure.controls if name not in form.system.names):
            remedy = "use it in a rate, or remove it"
            raise error("E404", f"the control '{name}' has no effect", remedy, structure.quantities[name].span)
        needed = (*form.system.names, *structure.compartments)
        model.require_values(
            (
                *needed,
                *(n for c in structure.controls for end in structure.quantities[c].bounds or () for n in end.names),
            )
        )
        self.values: dict[str, Numeric] = {**model.valuation.numbers, AT_END: 0.0}
        self.goal_values = form.goals.values_in(model) | form.sides.values_in(model)
        self.active = tuple(name for name in structure.controls if active is None or name in active)
        self.held = tuple(name for name in structure.controls if name not in self.active)
        self.low, self.high = np.zeros((2, form.controls.size))
        for name in structure.controls:
            low, high = model.valuation.bounds(name) or (0, 0)
            self.low[form.controls.part(name)] = low
            self.high[form.controls.part(name)] = high if name in self.active else low
        self.ranges = np.where(self.high > self.low, self.high - self.low, 1)
        """With 1 for a control that cannot move."""
        self._start = form.system.stoichiometry.states.listed(self.values)
        self.work = 0
        """The steps that have been swept back so far, and other work in the same measure."""
        self._kind = _kind_of_sweeps()

    @cached_property
    def switches(self) -> Array:
        """The times at which a rate jumps or kinks, and those that mark a pulse."""
        system = self.form.system
        for name in (name for name in self.form.structure.controls if name in system.timing.shapes):
            remedy = "let the control multiply a rate; it is itself a function of time"
            raise error(
                "E404", f"the control '{name}' decides when a rate switches", remedy, self.model.structure.span_of(name)
            )
        return switch_times(system.discontinuities.timed, self.values, 0, self.until, system.structure)

    def with_switches(self, times: Array) -> Array:
        inner = self.switches[(self.switches > SAME_TIME * self.until) & (self.switches < (1 - SAME_TIME) * self.until)]
        inner = inner[np.diff(inner, prepend=0) > SAME_TIME * self.until]
        return merged(np.concatenate([[0], inner, [self.until]]), times) if len(inner) else times

    def sweeps(self, mesh: Array, times: Array, controls: Array) -> Sweeps:
        """Not yet run."""
        if len(times) * self.form.system.size > limits.CONTROL_CELLS or len(times) > limits.CONTROL_STEPS:
            raise _too_many_steps(self.model)
        sweeps = self._kind(self.form.system, self.form.structure.controls, self.values, mesh, times)
        sweeps.states[0, : len(self._start)], sweeps.controls[:] = self._start, controls
        return sweeps

    def accurate(self, sweeps: Sweeps, tolerance: float) -> Sweeps:
        """Run, with each step cut up until its relative error is within the tolerance. It may be the same object."""
        for _ in range(_MOST_PASSES):
            sweeps.forward(with_errors=True)
            pieces = self._pieces(sweeps, tolerance)
            if pieces.max() == 1:
                return sweeps
            sweeps = self.sweeps(sweeps.mesh, subdivided(sweeps.times, pieces), sweeps.controls)
        raise _too_many_steps(self.model)

    @np.errstate(all="ignore")
    def _pieces(self, sweeps: Sweeps, tolerance: float) -> NDArray[np.int_]:
        """Into how many each step is to be cut."""
        rows, count = slice(self.form.integrals.stop), self.form.structure.size
        sizes, errors = np.abs(sweeps.states[:-1, rows]), np.abs(sweeps.errors[:-1, rows])
        population = np.maximum.accumulate(sizes[:, :count].max(axis=1))
        population = np.where(population[:-1] > 0, population[:-1], population[1:])
        is_sound = (errors[:, :count].max(axis=1) <= _RUINED * population) & np.isfinite(errors.sum(axis=1))
        sound = len(errors) if is_sound.all() else int(is_sound.argmin())
        pieces = np.ones(len(errors), dtype=int)
        if sound < len(errors):
            lengths = np.diff(sweeps.times)
            if lengths[sound] < SAME_TIME * self.until:
                raise self._not_a_number(sweeps, sound)
            # The later errors mean nothing, but the later steps are unlikely to be sound if they are longer than this.
            pieces[sound:] += lengths[sound:] > np.maximum(lengths[sound] / 2, self.until / _BLIND_STEPS)
            pieces[sound] = _MOST_PIECES
        sizes, errors = sizes[: sound + 1], errors[:sound]
        risen = np.maximum.accumulate(sizes, axis=0)
        largest = risen[-1]
        is_rising = (sizes[0] == 0) & (risen[:-1] < _FLOOR_WHILE_RISING * largest)
        scale = np.maximum(
            np.maximum(sizes[:-1], sizes[1:]), largest * np.where(is_rising, _FLOOR_WHILE_RISING, _FLOOR)
        )
        scale[:, count:] = largest[count:]
        worst = (errors / (scale + np.finfo(float).tiny)).max(axis=1) / tolerance
        pieces[:sound] = np.where(worst <= 1, 1, np.ceil(np.fmin(_SAFETY * worst ** (1 / tableau.ORDER), _MOST_PIECES)))
        return pieces

    def _not_a_number(self, sweeps: Sweeps, row: int) -> ModelError:
        message = (
            f"a rate or the cost is not a finite number near t = {sweeps.times[row]:.6g}, for some allowed controls"
        )
        remedy = "look for a division by zero, a root or logarithm of a negative number, or growth without end"
        return error("E501", message, remedy, self._culprit(sweeps, row))

    @np.errstate(all="ignore")
    def _culprit(self, sweeps: Sweeps, row: int) -> Span:
        """The flow whose rate fails in the step after this row, or else the objective."""
        system, structure = self.form.system, self.model.structure
        for at in (row, row + 1):
            controls = self.form.controls.unpack(interpolated(sweeps.times[[at]], sweeps.mesh, sweeps.controls)[0])
            state, scale = sweeps.states[row, : system.size], max(1.0, *map(abs, self._start))
            found = breakdown(system, sweeps.times[at], state, self.values | controls, scale)
            if found and found.span and found.span.source is structure.source:
                return found.span
        return spans.of_objective(structure)

    def along(self, sweeps: Sweeps) -> Columns:
        """Evaluates expressions at the times of a run."""
        controls = self.form.controls.unpack(interpolated(sweeps.times, sweeps.mesh, sweeps.controls).T)
        return Columns(self.form.system, self.values | controls, sweeps.times, sweeps.states[:-1])

    def sides_of_caps(self, sweeps: Sweeps) -> Array:
        """The left and the right, by time and cap."""
        along, sides = self.along(sweeps), []
        for cap in self.form.caps:
            variables = self.form.system.variables_of(cap.excess)
            pair = [along.spread(along.value(side), variables) + 0 * sweeps.times for side in (cap.left, cap.right)]
            sides.append(np.reshape(pair, (2, -1, len(sweeps.times))))
        return np.concatenate(sides, axis=1).swapaxes(1, 2)

    def refuse_jumps(self, sweeps: Sweeps) -> None:
        """The gradient knows nothing of a jump that the state or a control sets off, so none may happen in the run."""
        for condition, part in self._conditions.items():
            with np.errstate(all="ignore"):
                values = self.along(sweeps).column(condition)[1:-1]
            if (values != values[0]).any():
                time = sweeps.times[1 + np.argmax((values != values[0]).reshape(len(values), -1).any(axis=1))]
                message = (
                    f"a rate or the cost jumps near t = {time:.4g}, where a condition on the state or a control changes"
                )
                span = spans.where_written(self.form.structure, part) or spans.of_objective(self.model.structure)
                raise error("E404", message, "use min or max, or a steep but smooth function such as tanh", span)

    @cached_property
    def _conditions(self) -> dict[Expression, Expression]:
        """Each with the part of a formula that jumps where it changes."""
        structure, found = self.form.structure, dict[Expression, Expression]()
        changing = {*structure.compartments, *structure.controls}
        for expression in (*self.form.system.expressions, *structure.lets.values()):
            for part in (part for part in walk(expression) if isinstance(part, Apply)):
                operator = OPERATORS[part.operator]
                if operator.continuity in ("jumps", "steps") and operator.breaks:
                    found |= {
                        b: part for b in operator.breaks(part) if changing & structure.inlined(b).names - {TIME.name}
                    }
        return found


def _too_many_steps(model: Model) -> ModelError:
    message = "following the model needs more steps than the limit; it may be very stiff, or blow up"
    return error(
        "E507",
        message,
        "shorten the run, or replace its fastest process by that process's balance",
        spans.of_objective(model.structure),
    )


def _kind_of_sweeps() -> type[Sweeps]:
    if not has_llvm():
        return Sweeps
    from kompart.runtime.adjoint.native import NativeSweeps

    return NativeSweeps
