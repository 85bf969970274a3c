"""Runs some members of an ensemble: side by side in vector lanes where they allow it, and else one by one."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from kompart.compiler.expressions.evaluate import Array, Numeric
from kompart.compiler.expressions.nodes import EFFECTIVE, Expression
from kompart.compiler.indices import element_names, whole_name
from kompart.compiler.memory import refuse_memory
from kompart.compiler.model import Model
from kompart.diagnostics import Diagnostic, ModelError
from kompart.runtime.ode_system import OdeSystem
from kompart.runtime.outputs import integrands_of, needs_history
from kompart.runtime.programs import MemoryProgram, StartedRun, memory_program
from kompart.runtime.solvers import ode
from kompart.runtime.solvers.dense_output import Recorded, StepObserver
from kompart.runtime.solvers.events import History, can_share_a_schedule
from kompart.runtime.solvers.integrator import Integrator, Solution
from kompart.runtime.solvers.integrator_state import BatchState, LoneState
from kompart.runtime.solvers.ode_solver import BatchOdeSolver
from kompart.runtime.solvers.peaks import PeakObserver, Peaks
from kompart.runtime.solvers.solver import Solver, has_llvm
from kompart.runtime.solvers.tolerances import Tolerances
from kompart.runtime.stochastic.lattice import check_dt
from kompart.runtime.stochastic.overshoot import OVERSHOOT
from kompart.runtime.stoichiometry import Whole

if TYPE_CHECKING:
    from kompart.runtime.codegen.kernel import Kernel

MOST_LANES = 16
MOST_WARNINGS = 4


@dataclass
class BatchSolution:
    numbers: Whole
    rows: Array
    """By member, time and place of the state; NaN for a member that failed."""
    history: History
    """The parameters, with a batch axis over the members where they differ."""
    peaks: Peaks
    """Of the watched compartments' sum, by member."""
    histories: dict[int, History] = field(default_factory=dict)
    """By position, those of members that ran alone, where events change the parameters or the past is shown."""
    failures: dict[int, Diagnostic] = field(default_factory=dict)
    warnings: dict[Diagnostic, None] = field(default_factory=dict)
    solver: str = "native"


@dataclass(frozen=True, eq=False)
class Problem:
    """What all members share. It can be pickled, and compiles itself wherever it lands."""

    model: Model
    times: Array
    shown: tuple[Expression, ...] = ()
    method: str = "ode"
    rtol: float | None = None
    atol: float | None = None
    seed: int = 0
    lanes: int | None = None
    watched: tuple[str, ...] | None = None
    """Compartments, if the peak of their sum is wanted. That takes the ODEs."""
    step_limit: float = math.inf
    """See `largest_step`."""
    dt: float | None = None
    """The length of a step of the method binomial. Steps are counted from the first of the times."""

    def __post_init__(self) -> None:
        structure = self.model.structure
        check_dt(self.method, self.dt, self.times[-1])
        if self.method in ("ssa", "tau"):
            from kompart.runtime.stochastic.noise import refuse_noise_from_events

            refuse_noise_from_events(self.model)
        if structure.memory is None:
            return
        if self.method != "ode":
            refuse_memory(structure, "a stochastic run")
        if self.times[0] != 0 or self.times[-1] < 0:
            refuse_memory(structure, "a run that goes backward, or that does not start at time 0,")
        if EFFECTIVE.name not in structure.quantities and any(EFFECTIVE.name in each.names for each in self.shown):
            refuse_memory(structure, "Rt")

    def __reduce__(self) -> tuple[type[Problem], tuple[object, ...]]:
        return Problem, tuple(getattr(self, each.name) for each in fields(self))

    @cached_property
    def columns(self) -> tuple[Expression, ...]:
        """The shown expressions as this method evaluates them."""
        if self.method == "ode":
            return self.shown
        from kompart.runtime.stochastic.counting import in_counts

        return tuple(in_counts(self.model.structure, expression) for expression in self.shown)

    @cached_property
    def _program(self) -> ode.Compiled:
        return ode.compiled(self.model.structure, integrands_of(self.shown))

    @cached_property
    def _memory_program(self) -> MemoryProgram | None:
        structure = self.model.structure
        return memory_program(structure, integrands_of(self.shown)) if structure.memory else None

    @property
    def _tolerances(self) -> Tolerances:
        return Tolerances(self.rtol, self.atol, self.step_limit)

    @cached_property
    def _keeps_history(self) -> bool:
        return needs_history(
            self.model, self.columns, integrands_of(self.shown) if self.method == "ode" else self.system.integrands
        )

    @cached_property
    def _summed(self) -> tuple[range, ...] | None:
        if self.watched is None:
            return None
        states = self.system.stoichiometry.states
        return tuple(range(states.size)[states.part(name)] for name in self.watched)

    @cached_property
    def system(self) -> OdeSystem:
        if self.method == "ode":
            return (self._memory_program or self._program).system
        from kompart.runtime.stochastic.counting import counters_in, with_counters
        from kompart.runtime.stochastic.solver import jump_system

        structure = with_counters(self.model.structure, counters_in(list(self.columns)))
        return jump_system(structure, self.method == "binomial")

    def one(self, model: Model, number: int = 0, observer: StepObserver | None = None) -> Solution:
        return self.start(model, number, observer).run()

    def start(
        self, model: Model, number: int = 0, observer: StepObserver | None = None, state: Array | None = None
    ) -> StartedRun:
        """A lone run with this model's values, at the first of the times. Only the ODEs have steps to observe."""
        if self._memory_program:
            if state is not None:
                refuse_memory(model, "a run from a given state")
            return self._memory_program.start(model, self.times, self._tolerances, observer, self._keeps_history)
        if self.method == "ode":
            return ode.start(model, self._program, self.times, self._tolerances, observer, state, self._keeps_history)
        from kompart.runtime.stochastic.layout import JumpLayout
        from kompart.runtime.stochastic.seeds import generator_states
        from kompart.runtime.stochastic.solver import JumpSolver, jump_kernel

        if observer:
            raise ValueError("a stochastic run has no dense output")
        system = self.system
        model.require_values((*system.names, *model.compartments))
        kernel = jump_kernel(system, self.method, 1) if has_llvm() else None
        memory = LoneState(kernel.layout if kernel else JumpLayout(system), self.times)
        generator = generator_states(self.seed, np.array([number]))[:, 0]
        solver = JumpSolver(system, kernel, memory, model.valuation.numbers, generator, state, self.dt, self.method)
        return Integrator(model, solver, None, self._keeps_history)

    def start_batch(
        self,
        numbers: Whole,
        varied: Mapping[str, Array],
        observer: StepObserver | None = None,
        state: Array | None = None,
        rows: Array | None = None,
    ) -> Integrator:
        """Members side by side, for a problem that has a `kernel`. The solver's memory tells which stay `sound`."""
        kernel, count = self.kernel(observer), len(numbers)
        if kernel is None:
            raise ValueError("these members must run one by one")
        values = self._values(varied)
        rows = self.room(count) if rows is None else rows
        memory = BatchState(kernel.layout, self.times, rows, count, kernel.lanes, observer)
        if self.method == "ode":
            solver: Solver = BatchOdeSolver(
                self.system, partial(self._ode_kernel, kernel.lanes, observer), memory, values, self._tolerances, state
            )
        else:
            solver = self._jump_solver(kernel, memory, numbers, varied, values, state)
        return Integrator(self.model, solver, varied, self._keeps_history)

    def _jump_solver(
        self,
        kernel: Kernel,
        memory: BatchState,
        numbers: Whole,
        varied: Mapping[str, Array],
        values: Mapping[str, Numeric],
        state: Array | None,
    ) -> Solver:
        from kompart.runtime.stochastic.seeds import generator_states
        from kompart.runtime.stochastic.solver import JumpSolver, whole_start

        if state is None:
            # A fraction that all members share is refused at once, and not once for each.
            valuation, differing = self.model.valuation, set(map(whole_name, varied))
            shared = (n for n in self.model.compartments if differing.isdisjoint({n, *valuation.sources(n)}))
            whole_start(self.system, {name: valuation.numbers[name] for name in shared})
        generators = generator_states(self.seed, numbers)
        return JumpSolver(self.system, kernel, memory, values, generators, state, self.dt, self.method)

    def kernel(self, observer: StepObserver | None = None) -> Kernel | None:
        """None if the members must run one by one."""
        if self.model.structure.memory:
            return None
        if not has_llvm() or not can_share_a_schedule(self.model) or self.times[-1] < self.times[0]:
            return None
        from kompart.runtime.codegen import jit

        lanes = 1 if self.model.structure.indices else self.lanes or jit.host_lanes()
        if self.method != "ode":
            from kompart.runtime.stochastic.solver import jump_kernel

            return jump_kernel(self.system, self.method, lanes)
        return self._ode_kernel(lanes, observer, is_implicit=False)

    def _ode_kernel(self, lanes: int, observer: StepObserver | None, is_implicit: bool) -> Kernel:
        summed = observer.summed if observer else self._summed
        if summed is not None:
            return self._program.kernel(lanes, Recorded(1, summed), is_implicit)
        return self._program.kernel(lanes, Recorded(self.system.size) if observer else None, is_implicit)

    def run(self, numbers: Whole, varied: Mapping[str, Array], rows: Array | None = None) -> BatchSolution:
        """`varied` holds these members' values. `rows` may be given to write into; see `room`."""
        count = len(numbers)
        rows = self.room(count) if rows is None else rows
        observer = self._peak_observer(count)
        members = BatchSolution(numbers, rows[:count, :-1], [], observer.peaks if observer else Peaks(count))
        if self.kernel() and len(self.times) > 1:
            integrator = self.start_batch(numbers, varied, observer, rows=rows)
            with np.errstate(all="ignore"):
                solution = integrator.run()
            members.history, members.warnings = solution.history, dict.fromkeys(solution.warnings[:MOST_WARNINGS])
            left = np.flatnonzero(~integrator.solver.memory.sound)
        else:
            members.history, left = [(self.times[0], self._values(varied))], np.arange(count)
        for position in left.tolist():
            self._run_alone(members, position, {name: values[position] for name, values in varied.items()})
        return members

    def room(self, count: int) -> Array:
        """Rows for so many members, and for the idle lanes beside the last."""
        idle = 0 if self.model.structure.indices else -count % MOST_LANES
        return np.empty((count + idle, len(self.times) + 1, self.system.size))

    def _peak_observer(self, members: int) -> PeakObserver | None:
        return None if self._summed is None else PeakObserver(self._summed, members)

    def _values(self, varied: Mapping[str, Array]) -> dict[str, Numeric]:
        rest, wholes = self._as_wholes(varied)
        return self.model.valuation.evaluate_batch(rest, wholes)

    def _as_wholes(self, own: Mapping[str, Numeric]) -> tuple[dict[str, Numeric], dict[str, Numeric]]:
        """The rest, and one array for each name whose strata are all given, which is far quicker to set."""
        structure, rest, wholes = self.model.structure, dict(own), {}
        for name, count in Counter(whole for key in own if key != (whole := whole_name(key))).items():
            if count == math.prod(structure.shape(name)):
                strata = list(element_names(name, structure.axes(name)))
                if all(stratum in own for stratum in strata):
                    values = np.array([rest.pop(stratum) for stratum in strata], dtype=float)
                    wholes[name] = values.reshape(structure.shape(name) + values.shape[1:])
        return rest, wholes

    def _run_alone(self, members: BatchSolution, position: int, own: Mapping[str, float]) -> None:
        number, observer, peaks = int(members.numbers[position]), self._peak_observer(1), members.peaks
        rest, wholes = self._as_wholes(own)
        try:
            solution = self.one(self.model.with_values(rest | wholes) if own else self.model, number, observer)
        except ModelError as failure:
            # The runs that a step has not spoilt would be a biased sample.
            if failure.diagnostics[-1].code == OVERSHOOT:
                raise
            members.rows[position] = peaks.heights[position] = peaks.times[position] = np.nan
            members.failures[number] = failure.diagnostics[-1]
            return
        members.rows[position], members.solver = solution.rows, max(members.solver, solution.solver)
        if observer:
            peaks.heights[position] = observer.peaks.heights[0]
            peaks.times[position] = observer.direction * observer.peaks.times[0]
        members.warnings |= dict.fromkeys(solution.warnings[: MOST_WARNINGS - len(members.warnings)])
        if len(solution.history) > 1 or len(members.history) > 1 or (self.model.structure.lags and self._keeps_history):
            members.histories[position] = solution.history
