"""Compartmental epidemic models: one short file gives the diagram, R0 and simulations.

`__all__` is the whole public surface. The modules below this one may change in any release.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kompart.api.bayes import Inference, Interrupted, Marginal, Mode, infer
    from kompart.api.bifurcations import Bifurcation, bifurcation
    from kompart.api.claims import Verdict, Verification, verify
    from kompart.api.conversion import convert
    from kompart.api.diagrams import Diagram, diagram
    from kompart.api.equations import Odes, odes
    from kompart.api.equilibria import Equilibria, Equilibrium, equilibria
    from kompart.api.explanations import Explanation, explain
    from kompart.api.fitting import Estimate, Fit, fit
    from kompart.api.forecasts import Forecast
    from kompart.api.identifiability import Identifiability, identify
    from kompart.api.languages import language
    from kompart.api.likelihoods import Likelihood, LikelihoodRow, likelihood
    from kompart.api.loading import BundledModel, Check, check, load, models, new, parse
    from kompart.api.optimal_control import OptimalControl, Strategy, control
    from kompart.api.outbreaks import Outbreak, outbreak
    from kompart.api.proofs import Proofs, Theorem, prove
    from kompart.api.reports import Report, report
    from kompart.api.reproduction import R0, r0
    from kompart.api.runs import Comparison, Ensemble, Run, Summary
    from kompart.api.sensitivity import GlobalSensitivity, Sensitivity, global_sensitivity, sensitivity
    from kompart.api.simulation import compare, simulate
    from kompart.api.sweeps import Sweep, sweep
    from kompart.api.targets import TypeNumber
    from kompart.api.thresholds import Threshold, threshold
    from kompart.compiler.model import Model
    from kompart.diagnostics import Diagnostic, ModelError, ModelWarning, UsageError
    from kompart.web.server import serve

__version__ = "0.1.0"

__all__ = [
    "R0",
    "Bifurcation",
    "BundledModel",
    "Check",
    "Comparison",
    "Diagnostic",
    "Diagram",
    "Ensemble",
    "Equilibria",
    "Equilibrium",
    "Estimate",
    "Explanation",
    "Fit",
    "Forecast",
    "GlobalSensitivity",
    "Identifiability",
    "Inference",
    "Interrupted",
    "Likelihood",
    "LikelihoodRow",
    "Marginal",
    "Mode",
    "Model",
    "ModelError",
    "ModelWarning",
    "Odes",
    "OptimalControl",
    "Outbreak",
    "Proofs",
    "Report",
    "Run",
    "Sensitivity",
    "Strategy",
    "Summary",
    "Sweep",
    "Theorem",
    "Threshold",
    "TypeNumber",
    "UsageError",
    "Verdict",
    "Verification",
    "bifurcation",
    "check",
    "compare",
    "control",
    "convert",
    "diagram",
    "equilibria",
    "explain",
    "fit",
    "global_sensitivity",
    "identify",
    "infer",
    "language",
    "likelihood",
    "load",
    "models",
    "new",
    "odes",
    "outbreak",
    "parse",
    "prove",
    "r0",
    "report",
    "sensitivity",
    "serve",
    "simulate",
    "sweep",
    "threshold",
    "verify",
]

# Each name is imported when first used, so that a simulation never waits for SymPy.
_HOMES = {
    "api.fitting": ("Estimate", "Fit", "fit"),
    "api.likelihoods": ("Likelihood", "LikelihoodRow", "likelihood"),
    "api.languages": ("language",),
    "api.forecasts": ("Forecast",),
    "api.bayes": ("Inference", "Interrupted", "Marginal", "Mode", "infer"),
    "web.server": ("serve",),
    "api.reports": ("Report", "report"),
    "api.simulation": ("compare", "simulate"),
    "api.runs": ("Comparison", "Ensemble", "Run", "Summary"),
    "api.conversion": ("convert",),
    "api.explanations": ("Explanation", "explain"),
    "api.claims": ("Verdict", "Verification", "verify"),
    "api.proofs": ("Proofs", "Theorem", "prove"),
    "api.optimal_control": ("OptimalControl", "Strategy", "control"),
    "api.identifiability": ("Identifiability", "identify"),
    "api.outbreaks": ("Outbreak", "outbreak"),
    "api.targets": ("TypeNumber",),
    "api.thresholds": ("Threshold", "threshold"),
    "api.sweeps": ("Sweep", "sweep"),
    "api.sensitivity": ("GlobalSensitivity", "Sensitivity", "global_sensitivity", "sensitivity"),
    "api.equilibria": ("Equilibria", "Equilibrium", "equilibria"),
    "api.bifurcations": ("Bifurcation", "bifurcation"),
    "api.diagrams": ("Diagram", "diagram"),
    "api.equations": ("Odes", "odes"),
    "api.loading": ("BundledModel", "Check", "check", "load", "models", "new", "parse"),
    "api.reproduction": ("R0", "r0"),
    "compiler.model": ("Model",),
    "diagnostics": ("Diagnostic", "ModelError", "ModelWarning", "UsageError"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"kompart.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'kompart' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
