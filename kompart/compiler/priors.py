"""Reads the priors of parameters and initial values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial

from kompart.compiler.assignments import read_strata
from kompart.compiler.control import changing_names
from kompart.compiler.declarations import Declarations
from kompart.compiler.distribution_notation import read_distribution
from kompart.compiler.distributions import Distribution
from kompart.compiler.expressions.nodes import TIME, Apply, Expression, Symbol
from kompart.compiler.index_notation import renamed
from kompart.compiler.indices import Subscript, own_variables
from kompart.compiler.infection import reachable
from kompart.compiler.measures import in_own_units
from kompart.compiler.names import Names
from kompart.compiler.past import constant
from kompart.compiler.structure import Definition, Structure
from kompart.compiler.subscripts import within
from kompart.diagnostics import Problems, Span, error
from kompart.grammar.syntax import Node


def read_priors(structure: Structure, declarations: Declarations) -> dict[str, Distribution]:
    definitions = {name: found.definition for name, found in structure.quantities.items() if found.definition}
    priors = {}
    for name, written in declarations.priors():
        with declarations.problems.gathering():
            _check_kind(structure, name, written, declarations)
            resolve = partial(_argument, structure, definitions, declarations, name)
            priors[name] = read_distribution(written.children[0], declarations.resolver, resolve)
    _check_cycles(priors, definitions, declarations.problems)
    return priors


def _check_kind(structure: Structure, name: str, written: Node, declarations: Declarations) -> None:
    if name in structure.lets:
        declarations.resolver.given_up(written)
        remedy = "give priors to the parameters in it; for data, write 'observe column ~ …'"
        raise error("E212", f"'{name}' is a 'let', so it cannot have a prior", remedy, written.span)
    if name in structure.controls:
        declarations.resolver.given_up(written)
        message = f"the control '{name}' is chosen and not estimated, so it cannot have a prior"
        raise error("E212", message, "remove the prior, or declare it with 'parameter'", written.span)


def _argument(
    structure: Structure, definitions: dict[str, Definition], declarations: Declarations, name: str, node: Node
) -> Expression:
    """In the name's own variables and its own unit of time, with each `let` written out."""
    resolver, own = declarations.resolver, own_variables(structure.axes(name))
    variables = declarations.written_variables(name) or own
    scope = within({}, [variable for variable in variables if variable.name != variable.index.name])
    found = read_strata(resolver, name, node, variables, partial(resolver.expression, scope=scope))
    if changing := changing_names(structure, found, definitions):
        message = f"the prior of '{name}' depends on '{min(changing)}', which changes during a run"
        remedy = "a prior is made of numbers and parameters; for data, write 'observe column ~ …'"
        if changing <= set(structure.compartments) and name in structure.compartments:
            remedy = "make the other initial value a parameter, as in 'compartment S = S0', and use that"
        raise error("E212", message, remedy, node.span)
    found = renamed(constant(structure, found), dict(zip(variables, map(Subscript.of, own), strict=True)))
    return _in_unit_of(name, found, resolver.names, node.span)


def _in_unit_of(name: str, expression: Expression, names: Names, span: Span) -> Expression:
    """The prior of a name in weeks counts all time in weeks, so its numbers need no factor, whatever the argument."""
    if name not in names.scales:
        return expression
    if isinstance(expression, Apply):
        return replace(expression, arguments=tuple(_in_unit_of(name, a, names, span) for a in expression.arguments))
    if not isinstance(expression, Symbol) or expression.name not in {*names.timed, *names.scales}:
        return expression
    own, other = names.time_units.get(name), names.time_units.get(expression.name)
    if own and other:
        return replace(expression, scale=Fraction((other.period.length / own.period.length) ** other.power))
    if not own and expression.scale == names.scales[name]:
        return in_own_units(expression)
    message = f"the prior of '{name}' is in that name's unit, and it is unclear what '{expression.name}' is in it"
    raise error("E305", message, f"declare '{expression.name}' with a unit that has one unit of time", span)


def _check_cycles(
    priors: Mapping[str, Distribution], definitions: Mapping[str, Definition], problems: Problems
) -> None:
    """A name with a prior is free, so its own formula ties it to nothing."""

    def used_by(name: str) -> frozenset[str]:
        if name in priors:
            return priors[name].names
        return definitions[name].expression.names if name in definitions else frozenset()

    reported = {TIME.name}
    for name, prior in priors.items():
        if name not in reported and name in (behind := reachable(prior.names, used_by)):
            reported.update(behind)
            remedy = "a prior may use only parameters that do not follow it"
            problems.add("E203", f"the prior of '{name}' depends on '{name}' itself", remedy, prior.span)
