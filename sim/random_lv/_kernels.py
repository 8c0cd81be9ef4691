"""The two schemes. Each step takes one product with the interaction matrix."""

import math

import numpy as np

from sim._compile.jit import inline, kernel
from sim._random.feller import feller_step

# Bins are read off a float's bits: its exponent and the first BIN_BITS of its mantissa.
BIN_BITS = 5
SHIFT = 52 - BIN_BITS
# Without noise, a declining species stops here, where it is harmless and can still recover.
FLOOR = 1e-30
# The layout of `numbers`.
LAM, D, SHARED, NORM, DT, CEILING = range(6)
# The rows of `work`.
FIELD, MIDDLE, FIRST, SECOND, GROWTH = range(5)
# Wrappers that nothing calls are a good part of the time to compile.
_inner = kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True)
# The matrix, whether it is symmetric, the capacities, numbers, n, work, counts and lowest bin.
Community = tuple[np.ndarray, bool, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]


@kernel(fastmath={"reassoc", "contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _add_rows(matrix: np.ndarray, x: np.ndarray, out: np.ndarray) -> int:
    """Add a drawn asymmetric matrix times x to `out`, four rows at a time; return the rows done."""
    blocked = len(matrix) - len(matrix) % 4
    for i in range(0, blocked, 4):
        r0, r1, r2, r3 = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        s0 = s1 = s2 = s3 = 0.0
        for j in range(len(x)):
            s0 += r0[j] * x[j]
            s1 += r1[j] * x[j]
            s2 += r2[j] * x[j]
            s3 += r3[j] * x[j]
        out[i] += s0
        out[i + 1] += s1
        out[i + 2] += s2
        out[i + 3] += s3
    return blocked


@kernel(fastmath={"reassoc", "contract"})
def interact(
    matrix: np.ndarray, symmetric: bool, shared: float, x: np.ndarray, out: np.ndarray
) -> None:
    """Set `out` to ``alpha x``, where alpha is `matrix` plus `shared` off the diagonal.

    Of a symmetric matrix only the lower triangle is read, four rows at a time, because the
    product is bound by memory traffic.
    """
    total = 0.0
    for i in range(len(x)):
        total += x[i]
    for i in range(len(x)):
        out[i] = shared * (total - x[i])
    blocked = len(matrix) - len(matrix) % 4 if symmetric else 0
    for i in range(0, blocked, 4):
        r0, r1, r2, r3 = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        x0, x1, x2, x3 = x[i], x[i + 1], x[i + 2], x[i + 3]
        s0 = s1 = s2 = s3 = 0.0
        # The upper triangle is zero, so the rows may run on to a whole number of vectors.
        for j in range(min((i + 19) & -16, len(x))):
            s0 += r0[j] * x[j]
            s1 += r1[j] * x[j]
            s2 += r2[j] * x[j]
            s3 += r3[j] * x[j]
            out[j] += r0[j] * x0 + r1[j] * x1 + r2[j] * x2 + r3[j] * x3
        out[i] += s0
        out[i + 1] += s1
        out[i + 2] += s2
        out[i + 3] += s3
    if not symmetric and matrix.itemsize == 4:
        blocked = _add_rows(matrix, x, out)
    for i in range(blocked, len(matrix)):
        row, own, s0 = matrix[i], x[i] * symmetric, 0.0
        for j in range(len(x)):
            s0 += row[j] * x[j]
            out[j] += row[j] * own
        out[i] += s0


@inline
def _logistic(n: float, growth: float, dt: float) -> float:
    """Return n after `dt` of ``dn = n (growth - n) dt``, by the (2, 2) Pade form of exp.

    It is positive for any step, and keeps the fixed point exactly.
    """
    z = growth * dt
    even = 1 + z * z * (1 / 12)
    return n * (even + 0.5 * z) / (even - 0.5 * z + n * dt)


@_inner
def _wander(
    rng: np.random.Generator, n: np.ndarray, lam: float | None, noise: float, dt: float
) -> None:
    """Apply `dt` of immigration and noise alone, drawn exactly.

    A `lam` of None stands for the paper's D/2, at which the root of n is a Brownian motion.
    Numba then compiles that branch alone.
    """
    if lam is None:
        size = math.sqrt(0.5 * noise * dt)
        for i in range(len(n)):
            root = math.sqrt(n[i]) + size * rng.standard_normal()
            n[i] = root * root
    elif noise == 0:
        for i in range(len(n)):
            n[i] = max(n[i] + lam * dt, FLOOR * (n[i] > 0))
    else:
        for i in range(len(n)):
            n[i] = feller_step(rng, n[i], lam, 0.0, 2 * noise, dt)


@_inner
def _observe(
    x: np.ndarray, capacities: np.ndarray, work: np.ndarray, counts: np.ndarray, lowest: int
) -> tuple[float, float]:
    """Add the sample to the sums and the histograms; return its total and its largest value."""
    bits, groups, top = x.view(np.int64), len(counts), counts.shape[1] - 1
    total, largest, group = 0.0, 0.0, 0
    for i in range(len(x)):
        work[FIRST, i] += x[i]
        work[SECOND, i] += x[i] * x[i]
        work[GROWTH, i] += (capacities[i] - work[FIELD, i]) ** 2
        counts[group, min(max((bits[i] >> SHIFT) - lowest, 0), top)] += 1
        group = group + 1 if group + 1 < groups else 0
        total, largest = total + x[i], max(largest, x[i])
    return total, largest


@kernel(no_cfunc_wrapper=True)
def splitting(
    rng: np.random.Generator, community: Community, steps: int, products: int, lam: float | None
) -> int:
    """Take up to `steps` Strang steps and about `products` products; return the steps taken.

    The abundances `n` rest midway through the noise, where their law is right to second order.
    The flow holds the field at its midpoint value, predicted with the previous field. It is cut
    into substeps where that would be unstable.
    """
    matrix, symmetric, capacities, numbers, n, work, counts, lowest = community
    noise, shared, dt = numbers[D], numbers[SHARED], numbers[DT]
    field, middle = work[FIELD], work[MIDDLE]
    total, largest = 0.0, 0.0
    for i in range(len(n)):
        total, largest = total + n[i], max(largest, n[i])
    for step in range(steps):
        if products <= 0 or not total <= numbers[CEILING]:
            return step
        _wander(rng, n, lam, noise, dt / 2)
        parts = int((abs(shared) * total + numbers[NORM] * largest) * dt / 0.8) + 1
        part = dt / parts
        for _ in range(parts):
            for i in range(len(n)):
                middle[i] = _logistic(n[i], capacities[i] - field[i], part / 2)
            interact(matrix, symmetric, shared, middle, field)
            for i in range(len(n)):
                n[i] = _logistic(n[i], capacities[i] - field[i], part)
        products -= parts
        _wander(rng, n, lam, noise, dt / 2)
        total, largest = _observe(n, capacities, work, counts, lowest)
    return steps


@kernel
def milstein(rng: np.random.Generator, community: Community, steps: int, absorbing: bool) -> int:
    """Take up to `steps` steps of S104, with the immigration that it leaves out."""
    matrix, symmetric, capacities, numbers, n, work, counts, lowest = community
    noise, dt = numbers[D], numbers[DT]
    size, inflow = math.sqrt(0.5 * noise * dt), (numbers[LAM] - 0.5 * noise) * dt
    for step in range(steps):
        interact(matrix, symmetric, numbers[SHARED], n, work[FIELD])
        for i in range(len(n)):
            root = math.sqrt(n[i]) + size * rng.standard_normal()
            moved = root * root + inflow + n[i] * (capacities[i] - n[i] - work[FIELD, i]) * dt
            n[i] = 0.0 if moved < 0 or (absorbing and n[i] == 0) else moved
        if not _observe(n, capacities, work, counts, lowest)[0] <= numbers[CEILING]:
            return step + 1
    return steps
