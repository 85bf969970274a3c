"""The joint prior of all that is free, on a scale without ends, for batches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from kompart import limits
from kompart.compiler.expressions.evaluate import Array, Evaluator, Numeric
from kompart.compiler.expressions.nodes import TIME, Expression, Symbol
from kompart.compiler.indices import element_names, own_variables, whole_name
from kompart.compiler.infection import reachable
from kompart.compiler.model import Model
from kompart.diagnostics import ModelError, error, listing, misuse
from kompart.inference.bayes.cuts import Cut
from kompart.inference.ranges import Ranges
from kompart.runtime.stoichiometry import Whole

_MOST_DRAWS = 200_000
"""From the priors, in the search for values that the model admits."""
_FEWEST_AT_ONCE = 256


class Priors:
    """An array z of coordinates has a row for each set and a column for each of the `names`. It can be pickled.

    A range cuts a prior, which is then normalised again. A set in which some other value leaves its range, or an
    initial value is negative, has no probability; that changes the density only by a constant.
    """

    def __init__(self, model: Model, fixed: Iterable[str] = ()) -> None:
        """The `fixed` names keep the model's values, as if they had no prior."""
        structure = model.structure
        self.given, self.fixed = model, tuple(_fixable(model, name) for name in fixed)
        self.free = structure.in_order(name for name in structure.priors if name not in self.fixed)
        """Whole names."""
        if not self.free:
            raise _nothing_is_free(model)
        if (count := sum(math.prod(structure.shape(name)) for name in self.free)) > limits.FREE_PARAMETERS:
            message = f"{count:,} free values are past the limit of {limits.FREE_PARAMETERS}"
            remedy = "give a prior to one factor that multiplies all strata, or hold some names with --fix"
            raise error("E003", message, remedy, structure.priors[self.free[-1]].span)
        self.names = tuple(element for name in self.free for element in element_names(name, structure.axes(name)))
        wholes = np.array(list(map(whole_name, self.names)))
        self._columns = {name: np.flatnonzero(wholes == name) for name in self.free}
        self._parents = {name: self._free_behind(name) for name in self.free}
        self._order = self._parents_first()
        self.steady = {name: self._steady_cut(name) for name in self.free if not self._parents[name]}
        """The priors that follow no other free value."""
        self._ranges = Ranges(model.valuation, self.free)
        for name in self.free:
            self._ranges.moved.pop(name, None)

    def _ends(self, name: str) -> tuple[Expression, ...]:
        structure = self.given.structure
        return () if name in structure.signed else tuple(structure.quantities[name].bounds or ())

    def _free_behind(self, name: str) -> set[str]:
        """The free names that a prior or its range follows. All else that they use must have a value."""
        structure, definitions = self.given.structure, self.given.valuation.definitions

        def used_by(other: str) -> frozenset[str]:
            is_defined = other in definitions and other not in self.free
            return definitions[other].expression.names if is_defined else frozenset()

        used = structure.priors[name].names.union(*(structure.inlined(end).names for end in self._ends(name)))
        behind = {*used, *reachable(used, used_by)}
        self.given.require_values(behind - {*self.free, *definitions})
        return behind.intersection(self.free)

    def _parents_first(self) -> tuple[str, ...]:
        try:
            return tuple(TopologicalSorter({name: sorted(self._parents[name]) for name in self.free}).static_order())
        except CycleError as failure:
            names = self.given.structure.in_order(failure.args[1])
            message = f"the priors and ranges of {listing(names)} depend on each other"
            remedy = "state the condition in the range of one of them only"
            raise error("E203", message, remedy, self.given.structure.priors[names[0]].span) from None

    @np.errstate(all="ignore")
    def _steady_cut(self, name: str) -> Cut:
        cut = self._cut(name, self.given.valuation.numbers)
        if np.isnan(cut.log_mass).any():
            message = f"the prior of '{name}' gives no probability, or next to none, to the values that it may take"
            remedy = "check its arguments, widen the range, or choose a prior that lies within it"
            raise error("E212", message, remedy, self.given.structure.priors[name].span)
        return cut

    def _cut(self, name: str, values: Mapping[str, Numeric]) -> Cut:
        """Its arrays are by stratum and set."""
        structure = self.given.structure
        prior, variables = structure.priors[name], own_variables(structure.axes(name))
        evaluate = Evaluator({**values, TIME.name: 0.0}, structure.lets)
        arguments = {
            key: evaluate.spread(evaluate.value(argument), variables).reshape(len(self._columns[name]), -1)
            for key, argument in prior.arguments.items()
        }
        low, high = [evaluate.plain(end) for end in self._ends(name)] or (-np.inf, np.inf)
        is_order = structure.order is not None and structure.order.expression == Symbol(name)
        is_population = name in structure.compartments and name not in structure.signed
        if is_population or is_order or structure.symbol(name) in structure.lags:
            low = np.maximum(low, 0)
        return Cut(prior.family, arguments, low, np.minimum(high, 1) if is_order else high)

    @np.errstate(all="ignore")
    def through(self, count: int, take: Callable[[Cut, Whole], Array]) -> tuple[Array, dict[str, Array]]:
        """Goes through the names, parents first. `take` gets each prior and its columns, and gives the values."""
        x, given = np.empty((len(self.names), count)), dict[str, Array]()
        for name in self._order:
            cut = self.steady.get(name) or self._cut(name, self.given.valuation.evaluate(given))
            x[self._columns[name]] = take(cut, self._columns[name])
            given[name] = x[self._columns[name]].reshape(*self.given.structure.shape(name), count)
        return x.T, given

    def evaluate(self, z: Array) -> tuple[Array, Array, Array]:
        """The values by set and name, their log density, and the logarithm of the Jacobian of the coordinates."""
        density, jacobian = np.zeros((2, len(z)))

        def take(cut: Cut, columns: Whole) -> Array:
            x, log_slopes = cut.values(z.T[columns])
            density[:] += cut.log_density(x).sum(axis=0)
            jacobian[:] += log_slopes.sum(axis=0)
            return x

        x, given = self.through(len(z), take)
        is_sound = np.isfinite(density) & np.isfinite(jacobian)
        if self._ranges.moved:
            with np.errstate(all="ignore"):
                is_sound &= self._ranges.hold(self.given.valuation.evaluate(given), len(z))
        return x, np.where(is_sound, density, -np.inf), np.where(is_sound, jacobian, 0.0)

    def values(self, z: Array) -> dict[str, Array]:
        """As the likelihoods take them. Run only the sets whose `log_density` is finite."""
        return self.named(self.evaluate(z)[0])

    def named(self, x: Array) -> dict[str, Array]:
        return dict(zip(self.names, np.ascontiguousarray(x.T), strict=True))

    def log_density(self, z: Array) -> Array:
        """Of the coordinates, so with the Jacobian."""
        _, density, jacobian = self.evaluate(z)
        return density + jacobian

    def log_density_of_values(self, x: Array) -> Array:
        """Without a Jacobian, for values by set and name that the model admits."""
        density = np.zeros(len(x))

        def take(cut: Cut, columns: Whole) -> Array:
            density[:] += cut.log_density(x.T[columns]).sum(axis=0)
            return x.T[columns]

        self.through(len(x), take)
        return density

    def coordinates(self, values: Array | Mapping[str, Array], rng: np.random.Generator | None = None) -> Array:
        """The inverse of `values`. A whole number is put in the middle of its unit, or with `rng` anywhere in it."""
        x = np.array([values[name] for name in self.names]) if isinstance(values, Mapping) else values.T
        z = np.empty(x.shape)

        def take(cut: Cut, columns: Whole) -> Array:
            own: Array = x[columns]
            z[columns] = cut.coordinates(own, rng.random(own.shape) if rng else 0.5)
            return own

        self.through(x.shape[1], take)
        return z.T

    def at_shares(self, shares: Array) -> Array:
        """The values at which each prior's distribution function, given its parents, has these values."""
        return self.through(len(shares), lambda cut, columns: cut.quantile(shares.T[columns]))[0]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Coordinates, each of which has a finite density."""
        found, tried, size = np.empty((0, len(self.names))), 0, max(count, _FEWEST_AT_ONCE)
        while len(found) < count and tried < max(_MOST_DRAWS, 10 * count):
            z = self.coordinates(self.at_shares(rng.random((size, len(self.names)))), rng)
            found, tried = np.vstack([found, z[np.isfinite(self.log_density(z))]]), tried + size
        if not len(found):
            raise self._none_is_admitted()
        return found[np.arange(count) % len(found)]

    def _none_is_admitted(self) -> ModelError:
        message = "the priors give no values that the model admits"
        remedy = "check the priors' arguments, and the ranges of the values that follow the free ones"
        first = error("E212", message, remedy, self.given.structure.priors[self.free[0]].span)
        try:
            self.model_at(np.nan_to_num(self.at_shares(np.full((1, len(self.names)), 0.5))[0]))
        except ModelError as failure:
            return ModelError(*failure.diagnostics, *first.diagnostics)
        return first

    def model_at(self, x: Array, names: Iterable[str] | None = None) -> Model:
        """With one set of values, for all free names or for these."""
        shape = self.given.structure.shape
        own = {name: x[self._columns[name]].reshape(shape(name)) for name in names or self.free}
        return self.given.with_values({name: value if value.ndim else float(value) for name, value in own.items()})

    @cached_property
    def steady_elements(self) -> dict[int, Cut]:
        """The `steady` priors of single values, by their places among the `names`."""
        return {
            column: cut.stratum(position)
            for name, cut in self.steady.items()
            for position, column in enumerate(self._columns[name].tolist())
        }

    @cached_property
    def own(self) -> Array:
        """The model's own values; NaN where it has none."""
        return np.array([self.given.valuation.number(name) for name in self.names])

    @cached_property
    def model(self) -> Model:
        """In which every free name has some value, as the likelihoods need."""
        if not np.isnan(self.own).any():
            return self.given
        medians = self.at_shares(np.full((1, len(self.names)), 0.5))
        if np.isinf(self.log_density(self.coordinates(medians))[0]):
            medians = self.evaluate(self.draw(np.random.default_rng(0), 1))[0]
        return self.model_at(medians[0])


def _fixable(model: Model, written: str) -> str:
    name = model.settable(written)
    if name != whole_name(name):
        raise misuse(f"'{name}' is one stratum, and only a whole name can be fixed", f"fix '{whole_name(name)}'")
    if name not in model.structure.priors:
        raise misuse(f"'{name}' has no prior, so it is fixed already", "leave it out of --fix")
    return name


def _nothing_is_free(model: Model) -> ModelError:
    structure = model.structure
    if structure.priors:
        return misuse("every name that has a prior is fixed, so there is nothing to estimate", "fix fewer names")
    name = next((name for name in structure.parameters if not structure.axes(name)), "β")
    value = model.valuation.numbers.get(name, math.nan)
    value = value if value > 0 else 1
    line = f"parameter {name} = {value:.4g} ~ lognormal(meanlog = log({value:.4g}), sdlog = 1)"
    span = structure.span_of(name)
    message = "no name has a prior, so there is nothing to estimate"
    return error("E404", message, f"give each unknown value a prior, as in: {line}", span)
