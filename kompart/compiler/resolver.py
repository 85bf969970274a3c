"""Turns an expression's syntax into an `Expression`, and reports what is wrong with it."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction

import numpy as np

from kompart import limits
from kompart.compiler.arrays import Folder
from kompart.compiler.distributions import FAMILIES
from kompart.compiler.expressions.delays import delayed
from kompart.compiler.expressions.evaluate import Evaluator
from kompart.compiler.expressions.nodes import (
    EFFECTIVE,
    TIME,
    Apply,
    Expression,
    Number,
    Symbol,
    divide,
    free_variables,
    index_value,
    multiply,
    negate,
    summed,
)
from kompart.compiler.expressions.operators import ACCUMULATIONS, FUNCTIONALS, FUNCTIONS, OPERATORS
from kompart.compiler.indices import Subscript
from kompart.compiler.lags import READ_IN_TIME, Reading, not_one_time, reading_at
from kompart.compiler.names import Names
from kompart.compiler.subscripts import Scope, bound_by, position_of, subscripts_of, variable_named, within
from kompart.compiler.tables import series
from kompart.diagnostics import ModelError, Problems, Span, counted, error, nearest
from kompart.grammar import mistakes, spelling
from kompart.grammar.syntax import Node

BROKEN = Symbol("?")
"""Stands where an error was reported, so that the rest of the file can still be checked."""

_OPERATOR_OF_RULE = {"sum": "+", "either": "or", "both": "and", "opposite": "not", "power": "^"}
"""The grammar's rules whose children are just an operator's arguments."""
_OTHER_NAMES = {"ln": "log", "ceiling": "ceil", "ifelse": "if", "pow": "^"}
_WORDS_FOR_DELAY = ("delay", "delayed", "lag", "lagvalue", "past")


class Resolver:
    def __init__(
        self, names: Names, problems: Problems, excused: Collection[str] = (), folder: Folder | None = None
    ) -> None:
        """`excused` holds the keys of names that a statement with a syntax error may have declared."""
        self.names = names
        self.problems = problems
        self.excused = excused
        self.folder = folder or Folder()
        self.clock = replace(names.clock)
        """A copy, so that a table in an expression given apart from the file leaves the model as it was."""
        self._scope: Scope = {}
        self.results: dict[str, str] = {}
        """Undeclared names, such as R0 in a claim, that may be used at present, by their keys."""
        self.used: set[str] = set()
        self.reads_past = False
        """Only a file may, since the solver keeps the past for the lags that the file has."""
        self.readings: list[Reading] = []
        self._in_output = self._in_objective = False
        self._integrand: Node | None = None
        self._missing_stars: list[tuple[Span, str, Span]] = []

    def expression(
        self, node: Node, *, in_output: bool = False, in_objective: bool = False, scope: Scope | None = None
    ) -> Expression:
        self._in_output, self._in_objective, self._scope = in_output, in_objective, scope or {}
        result = self._resolve(node)
        self._report_missing_stars()
        if BROKEN.name in result.names:
            # Whatever the error, it may have left a part unread.
            self.given_up(node)
        return result

    def given_up(self, node: Node) -> Expression:
        """For syntax whose error is reported. The names in it count as used, so that no warning follows."""
        self.used.update(filter(None, (self.names.find(part.text) for part in node.walk() if part.kind == "name")))
        return BROKEN

    def _report_missing_stars(self) -> None:
        by_line: dict[int, list[tuple[Span, str, Span]]] = {}
        for found in self._missing_stars:
            by_line.setdefault(found[0].line, []).append(found)
        self._missing_stars = []
        for on_line in by_line.values():
            shown = min((found[2] for found in on_line), key=lambda span: span.start)
            line = mistakes.corrected_line(on_line[0][0], [found[:2] for found in on_line[:200]])
            self.problems.add("E102", f"'{shown.text[:60]}' needs * between its factors", f"write: {line}", shown)

    def _fail(self, code: str, message: str, remedy: str, span: Span) -> Expression:
        self.problems.add(code, message, remedy, span)
        return BROKEN

    def _resolve(self, node: Node) -> Expression:
        try:
            return self._of_kind(node)
        except ModelError as failure:
            self.problems.extend(failure.diagnostics)
            return BROKEN

    def _of_kind(self, node: Node) -> Expression:
        match node.kind:
            case "number":
                return self.number(node.text, node.span)
            case "name" | "subscripted":
                return self._name(node)
            case "string":
                return self._label(node.text[1:-1], node) or self._fail(
                    "E101", "text cannot stand in a formula", "remove it", node.span
                )
            case "list" if len(node.children) > 1:
                return self._fail(
                    "E209",
                    "a list can only be the whole value of a name with indices",
                    "declare the indices: x[age] = […]",
                    node.span,
                )
            case "option":
                return self._fail("E101", "only csv and interpolate take options", "compare with '=='", node.span)
            case "bracketed" | "list":
                return self._resolve(node.children[0])
            case "negative" | "subtracted":
                return negate(self._resolve(node.children[0]))
            case "product":
                return self._product(node)
            case "call":
                return self._call(node)
            case "stratum_at":
                return self._at_time(node)
            case "comparison":
                return self._comparison(node)
            case "raised":
                base, raised = node.children
                digits = spelling.with_plain_signs(unicodedata.normalize("NFKC", raised.text))
                exponent = self.number(digits.lstrip("+-"), raised.span)
                signed = negate(exponent) if digits.startswith("-") else exponent
                return self._checked(Apply("^", (self._resolve(base), signed)), node.span)
        operator = _OPERATOR_OF_RULE[node.kind]
        return self._checked(Apply(operator, tuple(map(self._resolve, node.children))), node.span)

    def number(self, text: str, span: Span) -> Expression:
        text = spelling.with_plain_signs(text)
        exponent = text.lower().partition("e")[2]
        if len(text) > limits.NUMBER_DIGITS:
            message = f"a number may have at most {limits.NUMBER_DIGITS} digits"
            return self._fail("E003", message, "round it", span)
        if abs(int(exponent or 0)) <= 2 * limits.NUMBER_EXPONENT:
            value, largest = Fraction(text), 10**limits.NUMBER_EXPONENT
            if value == 0 or Fraction(1, largest) <= value <= largest:
                return Number(value)
        return self._too_large(span)

    def _too_large(self, span: Span) -> Expression:
        size = limits.NUMBER_EXPONENT
        message = f"this number is past the limit: sizes run from 1e-{size} to 1e{size}"
        return self._fail("E003", message, "check the exponent, or use another unit", span)

    def _checked(self, expression: Expression, span: Span) -> Expression:
        """Tries arithmetic on plain numbers in floating point, before anything tries it exactly."""
        if expression.names or not isinstance(expression, Apply) or (self.names.indices and free_variables(expression)):
            return expression
        evaluate = Evaluator({}, {})
        value = float(np.reshape(evaluate(expression), -1)[0])
        if math.isnan(value) or (math.isinf(value) and 0 in map(evaluate, expression.arguments)):
            remedy = "look for a division by zero, or a root or logarithm of a negative number"
            return self._fail("E303", f"'{span.text[:60]}' is not a number", remedy, span)
        return self._too_large(span) if abs(value) > 10.0**limits.NUMBER_EXPONENT else expression

    def _label(self, written: str, node: Node) -> Expression | None:
        places = [(index, position_of(written, index)) for index in self.names.indices.values()]
        found = [Subscript(index, None, position) for index, position in places if position is not None]
        if len({subscript.index.numbers.values[subscript.offset] for subscript in found}) > 1:
            raise error("E209", f"'{written}' is a label of several indices", "rename it in one of them", node.span)
        return index_value(found[0]) if found else None

    def _name(self, whole: Node) -> Expression:
        node = whole.children[0] if whole.kind == "subscripted" else whole
        if whole is node and (variable := variable_named(node.text, self.names, self._scope)):
            return index_value(Subscript.of(variable))
        if declared := self.names.find(node.text):
            self.used.add(declared)
            return self.names.symbol(declared, subscripts_of(declared, whole, self.names, self._scope))
        if whole is node and (label := self._label(node.text, node)):
            return label
        key = spelling.key(node.text)
        if key == TIME.name:
            return TIME
        if key in self.excused:
            return BROKEN
        if key in self.results:
            return Symbol(self.results[key])
        if self._in_output and key in (EFFECTIVE.name, "R_t"):
            return EFFECTIVE
        if key == "pi":
            return Apply("pi", ())
        if parts := self._factors_in(node.text):
            self.used.update(filter(None, map(self.names.find, parts)))
            self._missing_stars.append((node.span, " * ".join(parts), node.span))
            return BROKEN
        self.used.add(self.names.nearest(node.text) or "")
        return self._fail("E201", f"unknown name '{node.text[:60]}'", self._remedy(whole, node.text), node.span)

    def _remedy(self, node: Node, written: str) -> str:
        """In cumulative(infection), the name is meant for a flow, and the flows of equations have none."""
        if self._integrand is None or self.names.nearest(written):
            return self.names.remedy(written)
        has_named_flows = "flow" in self.names.kinds.values()
        if node is self._integrand and has_named_flows:
            return self.names.remedy(written, "flow")
        if node is self._integrand:
            return "no flow has a name here, so write the flow's rate, as in cumulative(β * S * I / N)"
        if has_named_flows:
            return self.names.remedy(written)
        return "if it means a flow, write that flow's rate in its place, such as β * S * I / N; if not, declare it"

    def _factors_in(self, written: str) -> list[str] | None:
        # `betta` is a slip for `beta`, even in a model with names that could spell it.
        close = self.names.nearest(written) if written.isascii() and written.islower() else None
        parts = self.names.split_product(written)
        return None if close and parts and len(parts) > 2 else parts

    def _product(self, node: Node) -> Expression:
        above, below = [], []
        for previous, child in zip((node, *node.children), node.children, strict=False):
            if child.kind == "divisor":
                below.append(self._resolve(child.children[0]))
            elif child.kind == "juxtaposed":
                if not self._is_factor(previous, child):
                    return BROKEN
                gap = Span(child.span.source, previous.span.end, child.span.start)
                self._missing_stars.append((gap, " * ", previous.span.to(child.span)))
                above += [self._resolve(child.children[0]), BROKEN]
            else:
                above.append(self._resolve(child))
        return self._checked(divide(multiply(above), multiply(below)), node.span)

    def _is_factor(self, previous: Node, juxtaposed: Node) -> bool:
        """Whether a `*` is all that is missing; if not, reports what else it is."""
        follower = juxtaposed.children[0]
        if follower.kind == "number" and re.search(r"\d$", previous.text):
            rest = previous.span.source.line_at(previous.span.start)
            line = Span(previous.span.source, previous.span.start, max(rest[1] + len(rest[2]), follower.span.end))
            if found := mistakes.separated_number(line):
                self.problems.extend([found])
                return False
        text = follower.text
        known = spelling.key(text) in (TIME.name, "pi", *self.excused)
        if follower.kind != "name" or known or self.names.split_product(text):
            return True
        remedy = "a unit goes in {braces} and a description in quotes; a product needs * and a declared name"
        if text.lower() in ("stages", "erlang"):
            remedy = "an Erlang stay reads 'E -> I @ σ * E in 3 stages'"
        if text.lower() == "noise":
            remedy = "noise comes after the rate of a flow: 'S -> I @ β * S * I with noise σ'"
        if text.lower().startswith("per"):
            remedy = "a flow may end in 'per capita'; a unit goes in braces, as in {1/day}"
        self._fail("E101", f"unexpected word '{text[:60]}'", remedy, follower.span)
        return False

    def _comparison(self, node: Node) -> Expression:
        written = node.children[::2]
        # Beside an index, a word is first of all one of its labels.
        variables = (variable_named(side.text, self.names, self._scope) for side in written if side.kind == "name")
        index = next((variable.index for variable in variables if variable), None)
        labels = [
            position_of(side.text.strip('"'), index) if index and side.kind in ("name", "string") else None
            for side in written
        ]
        sides = [
            index_value(Subscript(index, None, label)) if index and label is not None else self._resolve(side)
            for side, label in zip(written, labels, strict=True)
        ]
        signs = [spelling.with_plain_signs(sign.text) for sign in node.children[1::2]]
        relations = [spelling.RELATIONS.get(sign, sign) for sign in signs]
        tests = tuple(Apply(relation, (sides[i], sides[i + 1])) for i, relation in enumerate(relations))
        return tests[0] if len(tests) == 1 else Apply("and", tests)

    def _call(self, node: Node) -> Expression:
        head, *written = node.children
        function = spelling.key(head.text)
        if function == "interpolate" and written:
            return series(node, self._resolve(written[0]), self.folder, self.clock, self.problems)
        if function == "csv":
            raise error(
                "E205",
                "csv(…) can only be the whole value of a parameter or compartment",
                "give it a name of its own",
                node.span,
            )
        if clause := node.first("bindings"):
            return self._sum_for(function, written[0], clause)
        if self._is_read_in_time(head.text, function):
            if len(written) == 1:
                return self._at_time(node)
            self.problems.extend([not_one_time(node)])
            return self.given_up(node)
        is_functional = function in FUNCTIONALS and (self._in_objective or not self.names.find(function))
        if function not in (*FUNCTIONS, *ACCUMULATIONS, "sum") and not is_functional:
            return self._not_a_function(node)
        least, most = OPERATORS[function].arity
        if not least <= len(written) <= (most or len(written)):
            if len(written) > least and (comma := mistakes.separated_number(node.span)):
                self.problems.extend([comma])
                return BROKEN
            wanted = counted(least, "argument") if most else f"{least} or more arguments"
            remedy = "write if(condition, then, otherwise)" if function == "if" else "separate them with commas"
            return self._fail("E205", f"'{function}' takes {wanted}, not {len(written)}", remedy, node.span)
        if function in ACCUMULATIONS:
            return self._accumulation(function, node)
        if is_functional:
            return self._functional(function, node)
        arguments = tuple(map(self._resolve, written))
        if function == "sum":
            own = [variable for variable in free_variables(arguments[0]) if variable.name == variable.index.name]
            return summed(arguments[0], own)
        return self._checked(Apply(function, arguments), node.span)

    def _is_read_in_time(self, written: str, function: str) -> bool:
        """A function keeps its name, wherever it may stand."""
        is_total = (function in ACCUMULATIONS and self._in_output) or (function in FUNCTIONALS and self._in_objective)
        is_function = function in (*FUNCTIONS, "sum") or is_total
        return not is_function and self.names.kinds.get(self.names.find(written) or "") in READ_IN_TIME

    def _at_time(self, node: Node) -> Expression:
        """S(t) and S(t − τ); with no t in the brackets, it is a product that lacks its star."""
        symbol, time = map(self._resolve, node.children)
        if BROKEN.name in symbol.names | time.names:
            return BROKEN
        reading = reading_at(node, symbol, time, self.names, reads_past=self.reads_past)
        if reading is None:
            return self._before_brackets(node, time)
        self.readings.append(reading)
        return delayed(reading.symbol, reading.lag)

    def _sum_for(self, function: str, body: Node, clause: Node) -> Expression:
        if function != "sum":
            raise error("E205", "only 'sum' takes 'for'", "write sum(… for b in age)", clause.span)
        outer, variables = self._scope, bound_by(clause, self.names, self._scope)
        self._scope = within(outer, variables)
        term = self._resolve(body)
        self._scope = outer
        for variable in variables:
            if variable not in free_variables(term) and BROKEN.name not in term.names:
                remedy = f"a bare name keeps its own index: write it as x[{variable.name}]"
                raise error("E209", f"nothing in this sum uses '{variable.name}'", remedy, clause.span)
        return summed(term, variables)

    def _accumulation(self, function: str, node: Node) -> Expression:
        if not self._in_output:
            message = f"'{function}' is only for outputs, and not inside another integral"
            remedy = "ask for it with --show, or count in a compartment: '-> C @ infection'"
            return self._fail("E205", message, remedy, node.span)
        self._in_output, self._integrand = False, node.children[1]
        integrand = self._resolve(node.children[1])
        self._in_output, self._integrand = True, None
        return Apply(function, (integrand,))

    def _functional(self, function: str, node: Node) -> Expression:
        if not self._in_objective:
            message = f"'{function}' is only for 'minimise', 'maximise' and 'constraint', and not inside another"
            remedy = f"a 'let' may name what stands inside, as in 'let cost = I + u^2' and 'minimise {function}(cost)'"
            if self._in_output:
                remedy = "a running total is cumulative(…), and a value at the end is in the last row"
            self.problems.add("E205", message, remedy, node.span)
            return self.given_up(node)
        self._in_objective = False
        argument = self._resolve(node.children[1])
        self._in_objective = True
        return Apply(function, (argument,))

    def _not_a_function(self, node: Node) -> Expression:
        head, *written = node.children
        factors = self.names.split_product(head.text)
        if len(written) == 1 and (factors or spelling.key(head.text) == "pi"):
            self._name(head)
            argument = self._resolve(written[0])
            # In βS(t − τ), the one star that is missing stands before S.
            if factors and TIME.name in argument.names and self._is_read_in_time(factors[-1], factors[-1]):
                return BROKEN
            return self._before_brackets(node, argument)
        if spelling.key(head.text) in self.excused:
            return BROKEN
        totals = FUNCTIONALS if self._in_objective else ACCUMULATIONS
        close = _OTHER_NAMES.get(head.text) or nearest(head.text, [*FUNCTIONS, *totals, "sum"])
        remedy = f"did you mean '{close}'?" if close else f"the functions are {' '.join(FUNCTIONS)}"
        if head.text in FAMILIES:
            remedy = f"a distribution stands after '~', as in 'parameter x = 1 ~ {head.text}(…)'"
        if head.text.lower() in _WORDS_FOR_DELAY:
            remedy = "to read a compartment at an earlier time, write I(t - τ)"
        return self._fail("E201", f"unknown function '{head.text[:60]}'", remedy, head.span)

    def _before_brackets(self, node: Node, argument: Expression) -> Expression:
        """Reports a name that is no function, and has brackets after it."""
        head = node.children[0]
        brackets = Span(node.span.source, head.span.end, node.span.end)
        if argument == TIME:
            line = mistakes.corrected_line(node.span, [(brackets, "")])
            return self._fail("E205", f"'{head.text}' is not a function", f"write: {line}", node.span)
        gap = Span(node.span.source, head.span.end, brackets.end - len(brackets.text.lstrip()))
        self._missing_stars.append((gap, " * ", node.span))
        return BROKEN
