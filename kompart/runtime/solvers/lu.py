"""Native LU factorisation of shift · I − J, the matrix of a linearly implicit method.

Pivots are taken from the diagonal while that is stable. This keeps the matrix sparse, and never mixes the row of a
compartment of 10⁶ into that of one of 10⁻²⁰⁰. A lane whose diagonal grows too much is factorised again with partial
pivoting. An entry of J that is not finite, such as the derivative of a square root at 0, is taken as 0.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import reduce

from kompart.runtime.codegen.builder import Function, Local
from kompart.runtime.codegen.values import Buffer, Integer, Mask, Real
from kompart.runtime.solvers.stepper import StepContext

Cell = tuple[int, int]
"""A row and a column."""

_MOST_GROWTH = 1e6
"""Of a diagonal entry by the elimination. It loses as many digits, of a step's change and not of the state."""


def finite(value: Real) -> Real:
    return (abs(value) < math.inf).select(value, 0)


def _is_stable(pivot: Real, shift: Real, diagonal: Real) -> Mask:
    return (abs(pivot) <= (abs(diagonal) + shift) * _MOST_GROWTH) & pivot.compare("!=", 0)


def elimination_order(pattern: Collection[Cell], size: int) -> tuple[list[int], set[Cell]]:
    """Diagonal pivots by Markowitz's rule, which keeps the fill small, and the cells of the factors."""
    cells, left, order = {*pattern, *((i, i) for i in range(size))}, list(range(size)), []

    def updated_by(k: int) -> list[Cell]:
        others = [i for i in left if i != k]
        return [(i, j) for i in others if (i, k) in cells for j in others if (k, j) in cells]

    while left:
        order.append(pivot := min(left, key=lambda k: len(updated_by(k))))
        cells.update(updated_by(pivot))
        left.remove(pivot)
    return order, cells


class _DenseLu:
    """Loops over the whole matrix, which lies column after column, and holds each pivot's reciprocal."""

    def __init__(self, context: StepContext, jacobian: int, shift: int, sizes: int) -> None:
        layout, self._module, self._lanes = context.layout, context.code.llvm.module, context.code.lanes
        self._size = layout.size
        self._jacobian, self._shift, self._sizes = jacobian, shift, sizes
        self._matrix = layout.reserve(layout.size**2)
        self._rows, self._weights = layout.vectors(2)
        self.swaps, self.is_stable = layout.reserve(1), layout.reserve(1)
        """Whether a lane is to exchange rows, and whether it could do without."""
        self.factorise, self.solve = self._emit_factorise(), self._emit_solve()

    def _function(self, name: str, buffers: int) -> Function:
        code = Function(self._module, name, ["buffer"] * buffers, self._lanes)
        code.llvm.attributes.add("noinline")
        code.unrolls = False
        return code

    def _emit_factorise(self) -> Function:
        code, size = self._function("dense_factorise", 1), self._size
        [memory] = code.buffers
        matrix, jacobian, shift = (
            memory.starting_at(self._matrix),
            memory.starting_at(self._jacobian),
            memory[self._shift],
        )
        with code.loop(size * size) as i:
            matrix[i] = -finite(jacobian[i])
        with code.loop(size) as i:
            matrix[i * (size + 1)] += shift
            memory[i + self._weights] = 1 / memory[i + self._sizes]
        is_stable = Local(code.mask(True))
        with code.loop(size) as k:
            memory[k + self._rows] = k.as_real()
            with code.if_any(memory[self.swaps] > 0):
                self._pivot(code, k)
            column = matrix.starting_at(k * size)
            is_stable.value &= _is_stable(column[k], shift, finite(jacobian[k * (size + 1)]))
            column[k] = reciprocal = 1 / column[k]
            with code.loop(size, k + 1) as i:
                column[i] *= reciprocal
            with code.loop(size, k + 1) as j:
                other = matrix.starting_at(j * size)
                factor = -other[k]
                with code.if_any(factor.compare("!=", 0)), code.loop(size, k + 1) as i:
                    other[i] = column[i].call("fmuladd", factor, other[i])
        memory[self.is_stable] = is_stable.value.select(1, 0)
        code.finish()
        return code

    def _pivot(self, code: Function, k: Integer) -> None:
        """Brings up the row whose entry is largest against the size of its compartment."""
        [memory], size = code.buffers, self._size
        matrix, weights = memory.starting_at(self._matrix), memory.starting_at(self._weights)
        best, row = Local(code.real(0)), Local(k.as_real())
        with code.loop(size, k) as i:
            entry = abs(matrix[k * size + i]) * weights[i]
            is_better = (entry > best.value) & (memory[self.swaps] > 0)
            best.value, row.value = is_better.select(entry, best.value), is_better.select(i.as_real(), row.value)
        memory[k + self._rows] = row.value
        with code.loop(size, k + 1) as i, code.if_any(chosen := row.value.compare("==", i.as_real())):
            _exchange(chosen, weights, k, i)
            with code.loop(size, k) as j:
                _exchange(chosen, matrix.starting_at(j * size), k, i)

    def _emit_solve(self) -> Function:
        code, size = self._function("dense_solve", 2), self._size
        memory, vector = code.buffers
        with code.loop(size) as k:
            row, column = memory[k + self._rows], memory.starting_at(k * size + self._matrix)
            with code.if_any(row > k.as_real()), code.loop(size, k + 1) as i:
                _exchange(row.compare("==", i.as_real()), vector, k, i)
            factor = -vector[k]
            with code.loop(size, k + 1) as i:
                vector[i] = column[i].call("fmuladd", factor, vector[i])
        with code.loop(size) as back:
            k = back * -1 + (size - 1)
            column = memory.starting_at(k * size + self._matrix)
            vector[k] = solved = vector[k] * column[k]
            with code.loop(k) as i:
                vector[i] = column[i].call("fmuladd", -solved, vector[i])
        code.finish()
        return code


def _exchange(lanes: Mask, vector: Buffer, first: Integer, second: Integer) -> None:
    vector[first], vector[second] = (
        lanes.select(vector[second], vector[first]),
        lanes.select(vector[first], vector[second]),
    )


class _SparseLu:
    """Straight code for the entries that are not plainly 0."""

    def __init__(self, context: StepContext, jacobian: int, pattern: Collection[Cell]) -> None:
        self._size, self._jacobian, self._pattern = context.size, jacobian, pattern
        self._order, cells = elimination_order(pattern, context.size)
        self._places = {cell: context.layout.reserve(1) for cell in sorted(cells)}

    def factorise(self, memory: Buffer, shift: Real) -> Mask:
        """Tells where that was stable. Each row of U is divided by its pivot, whose reciprocal is kept."""
        zero = memory.code.real(0)
        jacobian = {(i, j): finite(memory[self._jacobian + j * self._size + i]) for i, j in sorted(self._pattern)}
        entries = {cell: -jacobian[cell] if cell in jacobian else zero for cell in self._places}
        entries |= {(k, k): entries[k, k] + shift for k in self._order}
        checks = []
        for done, k in enumerate(self._order, start=1):
            checks.append(_is_stable(entries[k, k], shift, jacobian.get((k, k), zero)))
            entries[k, k] = reciprocal = 1 / entries[k, k]
            below = [i for i in self._order[done:] if (i, k) in entries]
            for i in below:
                entries[i, k] *= reciprocal
            for j in self._order[done:]:
                if (k, j) in entries:
                    for i in below:
                        entries[i, j] = (-entries[i, k]).call("fmuladd", entries[k, j], entries[i, j])
                    entries[k, j] *= reciprocal
        for cell, place in self._places.items():
            memory[place] = entries[cell]
        return reduce(Mask.__and__, checks)

    def solved(self, memory: Buffer, vector: Buffer) -> list[Real]:
        values = [vector[i] for i in range(self._size)]

        def subtract(i: int, known: list[int]) -> None:
            for j in known:
                if (i, j) in self._places:
                    values[i] = (-memory[self._places[i, j]]).call("fmuladd", values[j], values[i])

        for done, i in enumerate(self._order):
            subtract(i, self._order[:done])
        backward = self._order[::-1]
        for done, i in enumerate(backward):
            values[i] *= memory[self._places[i, i]]
            subtract(i, backward[:done])
        return values


class Factorisation:
    """Of the Jacobian that lies at a place of the memory, as a square. `sizes` are those of the compartments."""

    def __init__(self, context: StepContext, jacobian: int, sizes: int, pattern: Collection[Cell] | None) -> None:
        """With the `pattern` of the cells that may not be 0, the usual case is straight code."""
        self._code, self._memory, self._shift = context.code, context.memory, context.layout.reserve(1)
        self._dense = _DenseLu(context, jacobian, self._shift, sizes)
        self._sparse = None if pattern is None else _SparseLu(context, jacobian, pattern)
        self._solve = self._dense.solve if self._sparse is None else self._emit_solve(self._sparse)

    def factorise(self, shift: Real) -> None:
        code, memory, dense = self._code, self._memory, self._dense
        memory[self._shift] = shift
        if self._sparse:
            is_stable = self._sparse.factorise(memory, shift)
        else:
            memory[dense.swaps] = 0
            code.call(dense.factorise, memory)
            is_stable = memory[dense.is_stable] > 0
        memory[dense.swaps] = is_stable.select(0, 1)
        with code.if_any(~is_stable):
            code.call(dense.factorise, memory)

    def solve(self, place: int) -> None:
        """The vector at this place becomes the solution."""
        self._code.call(self._solve, self._memory, self._memory.starting_at(place))

    def _emit_solve(self, sparse: _SparseLu) -> Function:
        code = Function(self._code.llvm.module, "solve", ["buffer"] * 2, self._code.lanes)
        code.llvm.attributes.add("noinline")
        memory, vector = code.buffers
        values, swaps = sparse.solved(memory, vector), memory[self._dense.swaps] > 0
        with code.builder.if_else(swaps.in_any_lane(), likely=False) as (some, none):
            with some:
                code.call(self._dense.solve, memory, vector)
                for i, value in enumerate(values):
                    vector[i] = swaps.select(vector[i], value)
            with none:
                for i, value in enumerate(values):
                    vector[i] = value
        code.finish()
        return code
