"""Systematic resampling: evenly spaced points, with one random offset, pick particles by their summed weights.

Particle i is the ancestor of the columns from ⌊N c(i − 1) + u⌋ up to ⌊N c(i) + u⌋, where c is the share of the weight
so far. So it has N times its own share of descendants on average, and none if its weight is 0.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from kompart.compiler.expressions.evaluate import Array


def resample_in_numpy(weights: Array, offsets: Array, ancestors: Array) -> None:
    """`weights` is by group and particle. `ancestors` gets columns of the whole cloud, and has one spare place."""
    particles, sums = weights.shape[1], np.cumsum(weights, axis=1)
    shares = np.divide(sums, sums[:, -1:], out=np.ones_like(sums), where=sums[:, -1:] > 0)
    ends = np.minimum(shares * particles + offsets[:, None], particles).astype(np.int64)
    ancestors[: weights.size] = np.repeat(np.arange(weights.size), np.diff(ends, prepend=0).ravel())


def resample_natively(weights: Array, offsets: Array, ancestors: Array) -> None:
    """With the same result."""
    weights, offsets = np.ascontiguousarray(weights, dtype=float), np.ascontiguousarray(offsets, dtype=float)
    _compiled()(weights.ctypes.data, offsets.ctypes.data, ancestors.ctypes.data, *weights.shape)


@cache
def _compiled() -> Callable[..., None]:
    """Each particle marks its first descendant, over the mark of any before it that had none. No branch is needed."""
    from kompart.runtime.codegen import jit
    from kompart.runtime.codegen.builder import Function, Local

    code = Function(jit.new_module(), "resample", ["buffer", "buffer", "buffer", "index", "index"], lanes=1)
    (weights, offsets, ancestors), (groups, particles) = code.buffers, code.indices
    with code.loop(groups) as group:
        first, after, count = group * particles, (group + 1) * particles, particles.as_real()
        total = Local(code.real(0))
        with code.loop(after, first) as i:
            total.value += weights[i]
            ancestors[i] = 0
        so_far, start = Local(code.real(0)), Local(first)
        with code.loop(after, first) as i:
            ancestors[start.value] = i.as_real()
            so_far.value += weights[i]
            share = (total.value > 0).select(so_far.value / total.value, 1)
            start.value = first + (share * count + offsets[group]).at_most(count).lane_as_index(0)
        latest = Local(code.real(0))
        with code.loop(after, first) as i:
            ancestors[i] = latest.value = latest.value.at_least(ancestors[i])
    code.finish()
    return jit.MachineCode(code.llvm.module).function("resample")
