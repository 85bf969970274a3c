"""`threshold`."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.r0.reproduction import reproduction
from kompart.analysis.sensitivity import threshold as analysis
from kompart.analysis.setting import prepared_for_r0
from kompart.api.reproduction import as_code
from kompart.api.results import ALGEBRA_SECONDS, Result
from kompart.compiler.model import Model
from kompart.render.blocks import Block
from kompart.render.formatters import parameters as formatters

if TYPE_CHECKING:
    from kompart.compiler.expressions.to_sympy import Formula


@dataclass(frozen=True)
class Threshold(Result):
    parameter: str
    formula: Formula | None
    value: float | None
    """None if R0 is nowhere 1 in the range. Of several, the nearest to the model's own value."""
    dies_out: str | None
    """The side of the value, "above" or "below", on which R0 < 1."""
    values: tuple[float, ...]
    _found: analysis.Threshold = field(repr=False, compare=False)

    def _blocks(self, steps: bool) -> list[Block]:
        return formatters.threshold(self._found)

    def to_json(self, steps: bool = False) -> dict[str, Any]:
        return {
            "parameter": self.parameter,
            "formula": as_code(self._found.r0, self.formula),
            "value": self.value,
            "dies_out": self.dies_out,
            "crossings": [asdict(crossing) for crossing in self._found.crossings],
            "range": list(self._found.searched),
            "cut_short": self._found.is_cut_short,
            "constants": self._found.r0.constants,
        }


def threshold(model: Model, parameter: str, *, budget: float = ALGEBRA_SECONDS) -> Threshold:
    """The value of a parameter, within its range, at which R0 = 1."""
    name, seconds = model.settable(parameter), Budget(budget)
    found = analysis.threshold(reproduction(prepared_for_r0(model, [name]), seconds), name, seconds)
    value, side = (found.crossings[0].value, found.crossings[0].dies_out) if found.crossings else (None, None)
    return Threshold(name, found.formula, value, side, tuple(sorted(c.value for c in found.crossings)), found)
