"""The value of each control that makes the Hamiltonian least, or greatest."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from kompart.analysis.control.pontryagin.calculus import Term, opposite, total
from kompart.analysis.control.pontryagin.hamiltonian import Hamiltonian
from kompart.analysis.control.pontryagin.results import Law, Stretch
from kompart.analysis.control.pontryagin.setting import Setting, bounds_of
from kompart.compiler.expressions.nodes import ZERO, Apply, Expression, substitute
from kompart.compiler.expressions.to_sympy import Formula
from kompart.diagnostics import NoFormulaError

_BRIEF = 0.01
"""A stretch between the bounds that is under this share of the whole time is the mesh's picture of a jump."""
_SHARES = np.linspace(0.1, 0.9, 5)
"""Of a control's range, at which a root is tried."""
_SAME_ROOT = 1e-7
_LEVEL = "#level"


class _Split(NamedTuple):
    """∂H/∂u = free + factor × g(u), where g only rises or only falls within the range."""

    free: list[Term]
    factor: list[Term]
    g: Formula
    direction: int
    inverse: Expression
    """Of g, in the level."""


def law_of(hamiltonian: Hamiltonian, control: str) -> Law:
    return _Optimiser(hamiltonian, control).law()


class _Optimiser:
    def __init__(self, hamiltonian: Hamiltonian, control: str) -> None:
        self._hamiltonian, self._control, self._u = hamiltonian, control, sp.Symbol(control)
        self._setting, self._calculus = setting, calculus = hamiltonian.setting, hamiltonian.calculus
        self._slope = calculus.derivatives(hamiltonian.terms, control)
        self._curvature = calculus.derivatives(self._slope, control)
        self._ends = setting.ends(control)
        low, high = bounds_of(setting.structure, control)
        high = low if self._ends[0] == self._ends[1] else high
        self._implicit = Law(control, low, high, calculus.written(self._slope), "implicit")

    def law(self) -> Law:
        calculus = self._calculus
        if self._control not in self._setting.active or not self._hamiltonian.is_smooth_in(self._control):
            return self._implicit
        if not self._curvature:
            return self._linear(self._slope, ())
        zeros = dict.fromkeys(self._setting.zeros_in(calculus.written(self._curvature)), ZERO)
        try:
            if zeros and not calculus.terms_at(self._curvature, zeros):
                return self._linear(calculus.terms_at(self._slope, zeros), tuple(zeros))
            return self._curved()
        except NoFormulaError:
            # H has no value at a bound, or the root needs a function that the language lacks.
            return self._implicit

    def _is_in(self, formula: Formula) -> bool:
        return self._control in self._calculus.write(formula).names

    def _switched(self, terms: list[Term]) -> Law:
        law, switching = self._implicit, self._calculus.written(terms)
        is_higher_better = Apply("<" if self._setting.sense > 0 else ">", (switching, ZERO))
        return replace(
            law,
            formula=Apply("if", (is_higher_better, law.high, law.low)),
            switching=switching,
            switching_name=self._setting.switching_names[self._control],
        )

    def _linear(self, slope: list[Term], zeros: tuple[str, ...]) -> Law:
        between, singular = _stretches_between(self._setting, self._control)
        return replace(self._switched(slope), shape="linear", zeros=zeros, singular=singular, is_bang_bang=not between)

    def _at_better_end(self) -> Law:
        calculus, control = self._calculus, self._control
        if not self._is_in(total(self._curvature)):
            # A parabola's chord has the slope that the parabola has half-way along.
            return self._switched(calculus.terms_at(self._slope, {control: self._setting.middle(control)}))
        terms = [term for term in self._hamiltonian.terms if self._is_in(term.rate)]
        at_low, at_high = (calculus.terms_at(terms, {control: end}) for end in self._ends)
        return self._switched(calculus.grouped([*at_high, *opposite(at_low)]))

    def _curved(self) -> Law:
        setting, calculus = self._setting, self._calculus
        sign = setting.sense * setting.sign(calculus.written(self._curvature))
        # Under a constraint on the control, H with the multiplier's term need only be stationary.
        is_limited = any(self._control in setting.controls_in(cap.constraint.excess) for cap in setting.caps)
        if sign <= 0 and is_limited:
            return self._implicit
        if sign < 0:
            bends = self._condition(self._curvature, -setting.sense)
            return replace(self._at_better_end(), shape="ends", bending=bends)
        if (split := self._split()) is None:
            return self._implicit
        clipped = self._clipped(split)
        bends = self._condition(split.factor, setting.sense * split.direction)
        if sign > 0:
            return replace(self._implicit, shape="clipped", formula=clipped, clipped=clipped, bending=bends)
        law = self._at_better_end()
        if bends is None or law.formula is None:
            return self._implicit
        formula = Apply("if", (bends, clipped, law.formula))
        return replace(law, shape="either", formula=formula, clipped=clipped, bending=bends)

    def _condition(self, terms: list[Term], sign: int) -> Expression | None:
        """That their sum has this sign. None if it is a plain number."""
        if len(terms) == 1:
            terms = [Term(terms[0].rate.as_content_primitive()[1], terms[0].weight)]
        written = self._calculus.written(terms if sign > 0 else opposite(terms))
        return Apply(">", (written, ZERO)) if written.names else None

    def _split(self) -> _Split | None:
        calculus, u = self._calculus, self._u
        if not self._is_in(total(self._curvature)):
            free = calculus.terms_at(self._slope, {self._control: ZERO})
            return _Split(free, self._curvature, u, 1, calculus.write(sp.Symbol(_LEVEL)))
        free, changing = list[Term](), list[tuple[Term, Formula]]()
        for rate, weight in self._slope:
            for part in sp.Add.make_args(rate):
                factor, g = part.as_independent(u, as_Add=False)
                if self._is_in(factor):
                    return None
                if g == 1:
                    free.append(Term(factor, weight))
                else:
                    changing.append((Term(factor, weight), g))
        if len({g for _, g in changing}) == 1:
            factors, g = calculus.grouped(term for term, _ in changing), changing[0][1]
        elif len({term.weight for term, _ in changing}) == 1:
            factors, g = [Term(sp.S.One, changing[0][0].weight)], sp.Add(*(term.rate * g for term, g in changing))
        else:
            return None
        direction = self._setting.sign(calculus.write(calculus.tidy(calculus.derivative(g, self._control))))
        inverse = self._inverse(g) if direction else None
        return None if inverse is None else _Split(calculus.grouped(free), factors, g, direction, inverse)

    def _inverse(self, g: Formula) -> Expression | None:
        """The branch that leads back into the control's range."""
        setting, calculus, u = self._setting, self._calculus, self._u
        if g.count(u) > 1 and not (g.is_polynomial(u) and sp.degree(g, u) == 2):
            return None
        try:
            roots = sp.solve(g - sp.Symbol(_LEVEL), u, check=False, simplify=False)
        except NotImplementedError:
            return None
        low, high = (setting.value(end) for end in self._ends)
        tried = low + (high - low) * _SHARES
        levels = setting.value(calculus.write(g), **{self._control: tried})
        wanted = tried * float(setting.structure.symbol(self._control).scale)
        forms = (form for root in roots if not root.has(sp.I) for form in (sp.expand_log(root, force=True), root))
        for root in map(calculus.write, forms):
            if np.allclose(setting.value(root, **{_LEVEL: levels}), wanted, rtol=0, atol=_SAME_ROOT * np.ptp(wanted)):
                return root
        return None

    def _clipped(self, split: _Split) -> Expression:
        """The level is held within what g takes on the range, so that the inverse always has a value."""
        calculus, law = self._calculus, self._implicit
        top, bottom = opposite(split.free), split.factor
        if self._setting.sense * split.direction < 0:
            top, bottom = opposite(top), opposite(bottom)
        level = calculus.written_ratio(top, bottom)
        least, most = (law.low, law.high) if split.g == self._u else self._levels(split)
        level = level if least is None else Apply("max", (least, level))
        level = level if most is None else Apply("min", (level, most))
        return substitute(split.inverse, {_LEVEL: level})

    def _levels(self, split: _Split) -> list[Expression | None]:
        """The least and the most that g is, or None where it grows without end."""
        calculus, found = self._calculus, list[Expression | None]()
        for end in self._ends[:: split.direction]:
            if not np.isfinite(self._setting.value(substitute(calculus.write(split.g), {self._control: end}))):
                found.append(None)
            elif end == ZERO and split.g.is_Pow and split.g.base == self._u:
                found.append(ZERO)
            else:
                found.append(calculus.write(calculus.at(split.g, {self._control: end})))
        return found


def _stretches_between(setting: Setting, control: str) -> tuple[tuple[Stretch, ...], tuple[Stretch, ...]]:
    """Where the numerical control lies between its bounds, and the parts of that in which no constraint binds."""

    def lasting(stretches: list[Stretch]) -> tuple[Stretch, ...]:
        return tuple((start, end) for start, end in stretches if end - start > _BRIEF * setting.problem.until)

    free = between = [(arc.start, arc.end) for arc in setting.solution.arcs[control] if arc.level == "between"]
    for first, last in (stretch for cap in setting.caps for stretch in cap.binds):
        parts = (part for start, end in free for part in ((start, min(end, first)), (max(start, last), end)))
        free = [(start, end) for start, end in parts if end > start]
    return lasting(between), lasting(free)
