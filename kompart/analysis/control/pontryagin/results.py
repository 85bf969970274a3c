"""The records of a derivation. The Hamiltonian is H = L + λ·f, and is minimised or maximised as the objective is."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from kompart.compiler.expressions.nodes import Apply, Expression
from kompart.compiler.objectives import Constraint
from kompart.compiler.structure import Structure

Stretch = tuple[float, float]
Shape = Literal["clipped", "linear", "ends", "either", "implicit"]
"""Where the best value of a control lies: at the root of ∂H/∂u, "clipped" to the range; at the bound that the sign of
∂H/∂u picks, if H is "linear"; at the better of the two "ends", if H bends the wrong way; at "either" the root or an
end, if that changes along the solution; or it is "implicit", and has no formula."""


@dataclass(frozen=True)
class Letters:
    """Names that the model has left free."""

    objective: str
    hamiltonian: str
    end: str
    jump_time: str
    jump_size: str


@dataclass(frozen=True)
class SingularArc:
    """Of order one. Where the switching function stays at 0, so do its first two derivatives in time."""

    first_derivative: Expression
    free_part: Expression
    coefficient: Expression
    """The second derivative is the free part, plus this times the control."""
    names: tuple[str, str]
    """Of those two."""


@dataclass(frozen=True)
class Law:
    """What the Hamiltonian says of one control."""

    control: str
    low: Expression
    high: Expression
    slope: Expression
    """∂H/∂u."""
    shape: Shape
    formula: Expression | None = None
    """The best value. For a linear control it holds off the singular arcs."""
    clipped: Expression | None = None
    """The root of the slope, or the bound that it has passed."""
    bending: Expression | None = None
    """The condition under which H bends as the shape says, unless it does so whatever the values.

    With "either", the condition under which the clipped root is the best value.
    """
    switching: Expression | None = None
    """Where it is negative, H is lower at the upper bound than at the lower."""
    switching_name: str = ""
    zeros: tuple[str, ...] = ()
    """H is linear in the control only because these are 0."""
    singular: tuple[Stretch, ...] = ()
    """Where the numerical control lies between its bounds, and no constraint holds it there."""
    is_bang_bang: bool = False
    arc: SingularArc | None = None


@dataclass(frozen=True)
class Multiplier:
    name: str
    constraint: Constraint
    """For one stratum."""
    is_mixed: bool = False
    """Whether it holds at all times, and has a control in it."""
    value: float | None = None
    """Of a budget's. Any other is a function of time."""
    binds: tuple[Stretch, ...] = ()
    normal: tuple[tuple[str, Expression], ...] = ()
    """For a constraint on the state alone, the derivatives of its excess by the compartments in it."""
    holding: tuple[str, Expression] | None = None
    """The control that keeps the constraint binding, and its value."""


@dataclass(frozen=True)
class Constant:
    """An integral or a final value of the optimal solution, which a nonlinear objective or budget brings into H."""

    name: str
    functional: Apply
    value: float


@dataclass(frozen=True)
class OptimalitySystem:
    structure: Structure
    """With the strata written out. The formulas use its `let`s."""
    sense: int
    """1 to minimise, and −1 to maximise."""
    adjoint_names: Mapping[str, str]
    hamiltonian: Expression
    """With the terms of the constraints."""
    adjoints: Mapping[str, Expression]
    transversality: Mapping[str, Expression]
    laws: tuple[Law, ...]
    multipliers: tuple[Multiplier, ...]
    constants: tuple[Constant, ...]
    let_slopes: tuple[tuple[str, str, Expression], ...]
    """Each `let` in H, a compartment, and the derivative of the one by the other, unless that is 0."""
    has_kinks: bool
    """Whether H has a kink as a function of the state."""


@dataclass(frozen=True)
class Conditions:
    structure: Structure
    """As written, but that the parameters which follow a control are `let`s."""
    until: float
    letters: Letters
    equations: Mapping[str, Expression]
    bounds: Mapping[str, tuple[Expression, Expression]]
    """In the model's unit of time, as all the formulas are."""
    system: OptimalitySystem | None
    reason: str = ""
    """Why there is no system. It completes 'no formula was found, because …'."""
    held: tuple[str, ...] = ()
    """The controls that stay at their lower bounds."""
