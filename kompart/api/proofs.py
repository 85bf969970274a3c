"""`prove`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.model_analysis import ModelAnalysis
from kompart.analysis.parts.named import DERIVED_R0
from kompart.analysis.proofs import statements
from kompart.analysis.proofs.checker.certificates import Boundedness
from kompart.analysis.proofs.checker.ratios import Ratio
from kompart.analysis.proofs.outcome import KINDS
from kompart.analysis.proofs.search.counterexamples import Counterexample
from kompart.api.results import ALGEBRA_SECONDS, Result
from kompart.compiler.expressions.nodes import Apply, Expression, Symbol, substitute
from kompart.compiler.expressions.printer import code
from kompart.compiler.memory import refuse_memory
from kompart.compiler.model import Model
from kompart.diagnostics import listing, misuse
from kompart.grammar.spelling import STAR
from kompart.render.blocks import Block, Equations, Sentence, in_plain
from kompart.render.formatters.theorems import counterexamples
from kompart.render.formatters.theorems.collection import Collection
from kompart.render.formatters.theorems.outcomes import Telling
from kompart.render.math.plain import r0_spelling
from kompart.translation.catalogue import translated


@dataclass(frozen=True)
class Theorem:
    kind: str
    status: str
    """One of "proved", "false" and "undecided"."""
    statement: str
    assumptions: tuple[str, ...]
    """On the parameters, which are all positive besides, and then on the initial values."""
    function: str | None
    """The Lyapunov function, in which `S_star` is the endemic value of S."""
    reason: str
    """Why it is false or undecided."""
    counterexample: dict[str, Any] | None
    applies: bool
    """Whether it is proved for the model's own values of the parameters."""
    region: tuple[str, ...] = ()
    """For boundedness, the inequalities of the invariant region."""
    coefficients: dict[str, Any] | None = None
    """For the bifurcation: its `parameter`, `critical`, `a`, `b` and `backward_if`."""


@dataclass(frozen=True)
class Proofs(Result):
    theorems: tuple[Theorem, ...]
    _collection: Collection = field(repr=False, compare=False)
    _model: Model = field(repr=False, compare=False)

    def __iter__(self) -> Iterator[Theorem]:
        return iter(self.theorems)

    def __getitem__(self, kind: str) -> Theorem:
        if kind not in KINDS:
            raise misuse(f"there is no theorem '{kind}'", f"choose {listing(KINDS, 'or')}")
        return self.theorems[KINDS.index(kind)]

    def _blocks(self, steps: bool) -> list[Block]:
        return self._collection.describe(steps)

    def to_text(self, steps: bool = False) -> str:
        with _spelling_r0(self._model):
            return super().to_text(steps)

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        theorems = [asdict(t) | {"assumptions": list(t.assumptions), "region": list(t.region)} for t in self.theorems]
        return {"theorems": theorems}


@contextmanager
def _spelling_r0(model: Model) -> Iterator[None]:
    token = r0_spelling.set("R0_derived" if model.names.find("R0") else "R0")
    try:
        yield
    finally:
        r0_spelling.reset(token)


def _as_code(expression: Expression) -> str:
    names = {name: Symbol(name.removesuffix(STAR) + "_star") for name in expression.names if name.endswith(STAR)}
    return code(substitute(expression, names | {DERIVED_R0: Symbol(r0_spelling.get())}))


def _in_one_line(blocks: list[Block]) -> str:
    def written(block: Block) -> str:
        if isinstance(block, Equations):
            return ", ".join(f" {block.sign} ".join(map(in_plain, row)) for row in block.rows) + "."
        return in_plain(block) if isinstance(block, Sentence) else ""

    return " ".join(map(written, blocks))


def _coefficients(telling: Telling) -> dict[str, Any] | None:
    centre, scribe = telling.centre, telling.scribe
    if centre is None or scribe is None:
        return None

    def entry(ratio: Ratio | None, value: float | None) -> dict[str, Any]:
        return {"formula": None if ratio is None else code(scribe.plain(ratio)), "value": value}

    return {
        "parameter": centre.proof.parameter,
        "critical": entry(centre.critical, centre.critical_value),
        "a": entry(centre.a, centre.a_value),
        "b": entry(centre.b, centre.b_value),
        "backward_if": centre.backward_if and code(scribe.inequality(centre.backward_if)),
    }


def _counterexample(example: Counterexample) -> dict[str, Any]:
    first, second = [*(dict(state) for state in example.states), None, None][:2]
    values = dict(example.values)
    return {"values": values, "state": first, "other_state": second, "R0": example.r0, "own_values": example.is_own}


def _theorem(collection: Collection, kind: str) -> Theorem:
    outcome, special = collection.theorems[kind], collection.theorems.at_zeros
    telling = collection.telling(outcome)
    scribe, proof, example = telling.scribe, outcome.certificate, outcome.counterexample
    assumptions, function, region = list[Expression](), None, list[Expression]()
    if scribe:
        with scribe.in_parameters():
            statement = _in_one_line(telling.statement())
            assumptions = [*telling.conditions, *statements.at_start(scribe, proof)]
            function = statements.lyapunov_function(scribe, proof) if kind.endswith("global") else None
            if isinstance(proof, Boundedness):
                ceilings = statements.ceilings(scribe, proof)
                region = [
                    *statements.at_start(scribe, proof),
                    *(Apply("<=", (c.definition or c.total, c.level)) for c in ceilings),
                ]
    else:
        statement = _in_one_line(telling.statement())
    outcomes = (outcome, special[kind]) if special else (outcome,)
    return Theorem(
        kind,
        outcome.status,
        statement,
        tuple(map(_as_code, assumptions)),
        _as_code(function) if function else None,
        _in_one_line([*counterexamples.describe(example)]) if example else translated(outcome.reason),
        _counterexample(example) if example else None,
        any(each.status == "proved" and each.covers_own_values for each in outcomes),
        tuple(map(_as_code, region)),
        _coefficients(telling),
    )


def prove(model: Model, *, budget: float = ALGEBRA_SECONDS) -> Proofs:
    """The usual theorems, for all positive values of the parameters. The budget affects only the formulas' form."""
    refuse_memory(model, "a proof")
    collection = Collection(ModelAnalysis(model, Budget(budget)))
    with _spelling_r0(model):
        return Proofs(tuple(_theorem(collection, kind) for kind in KINDS), collection, model)
