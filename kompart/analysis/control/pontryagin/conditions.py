"""From a solved problem to its necessary conditions. Importing this does not import SymPy."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from kompart.analysis.algebra.budget import Budget
from kompart.analysis.control.form import followers_of_controls, with_followers
from kompart.analysis.control.pontryagin.checks import Checker
from kompart.analysis.control.pontryagin.names import FreeNames
from kompart.analysis.control.pontryagin.results import Conditions, OptimalitySystem
from kompart.analysis.control.pontryagin.setting import Setting, bounds_of
from kompart.analysis.control.solution import Solution
from kompart.compiler.model import Model
from kompart.diagnostics import NoFormulaError

__all__ = ["Conditions", "derive"]

_MOST_COMPARTMENTS = 24
"""With each stratum counted. Nobody reads more adjoint equations than this."""
_MOST_OPERATIONS = 10_000


def derive(solution: Solution, budget: Budget) -> Conditions:
    """The problem is always stated. Where its conditions cannot be given, the result says why."""
    from kompart.analysis.equations import gathered_derivative

    written = solution.problem.model
    structure = with_followers(written.structure, followers_of_controls(written))
    model = replace(written, valuation=replace(written.valuation, structure=structure))
    names = FreeNames(structure)
    stated = Conditions(
        structure,
        solution.problem.until,
        names.letters,
        {name: gathered_derivative(structure, name) for name in structure.compartments},
        {name: bounds_of(structure, name) for name in structure.controls},
        None,
        held=solution.problem.held,
    )
    try:
        return replace(stated, system=_system(solution, model, names, budget))
    except NoFormulaError as failure:
        return replace(stated, reason=str(failure))


def _system(solution: Solution, model: Model, names: FreeNames, budget: Budget) -> OptimalitySystem:
    from kompart.analysis.control.pontryagin.feedback import Feedback
    from kompart.analysis.control.pontryagin.hamiltonian import Hamiltonian
    from kompart.analysis.control.pontryagin.laws import law_of

    if model.structure.size > _MOST_COMPARTMENTS:
        raise NoFormulaError(f"with each stratum counted, the model has more than {_MOST_COMPARTMENTS} compartments")
    if model.structure.work > _MOST_OPERATIONS:
        raise NoFormulaError("it is too long to be of use")
    setting = Setting(solution, model, names)
    checker = Checker(setting)
    hamiltonian = budget.run(lambda: Hamiltonian(setting))
    system = budget.run(lambda: hamiltonian.system(tuple(law_of(hamiltonian, name) for name in setting.controls)))
    checker.check(system)

    # The conditions are whole without these.
    feedback, multipliers = Feedback(hamiltonian, checker, budget), list(system.multipliers)
    laws = [law for law in system.laws if law.control in setting.active]
    for place, law in enumerate(laws):
        if law.singular and not law.zeros:
            with suppress(NoFormulaError):
                laws[place] = replace(law, arc=feedback.singular_arc(law))
    for place, multiplier in enumerate(multipliers):
        if multiplier.binds:
            with suppress(NoFormulaError):
                multipliers[place] = replace(multiplier, holding=feedback.holding(multiplier))
    return replace(system, laws=tuple(laws), multipliers=tuple(multipliers))
