"""Steps of the master equation on a finite run of states.

A step applies the Pade approximant of degrees (k - 1, k) to the exponential. It damps fast modes
whatever their rates, so the cost does not grow with the time. It is a product of factors, each one
tridiagonal solve in which no sum cancels much, so small probabilities keep their digits.
"""

import decimal
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from theory._distributions.chain import accumulate
from theory._numerics.precision import context
from theory._numerics.special import log_sum
from theory._numerics.types import Mpf
from theory.birth_death._decimals import ONE, SPARE, ZERO, Column, from_log, logs, to_decimal

FLOAT_DEGREE, MAX_DEGREE = 16, 64
# Adding this keeps float64 probabilities from becoming subnormal, which is slow.
TRICKLE = 1e-280


class Factor(NamedTuple):
    """The function ``direct + Re(residue/(pole - z))`` of z, which is the step times the rates."""

    direct: Mpf
    residue: Mpf
    pole: Mpf


def degree(dps: int | None) -> int:
    """Return the even degree that reaches these digits at about the least cost."""
    return min(max(2 * round((dps or 0) / 2.8), FLOAT_DEGREE), MAX_DEGREE)


@functools.lru_cache(16)
def factors(k: int, digits: int) -> list[Factor]:
    """Return the approximant's factors, each with a pair of poles and the zeros opposite."""
    ctx = context(digits + k)

    def roots(own: int, sign: int) -> list[Mpf]:
        terms = [
            ctx.mpf(math.comb(own, j) * math.factorial(2 * k - 1 - j) * (sign * k) ** j)
            for j in range(own, -1, -1)
        ]
        guesses = np.roots([float(term / terms[0]) for term in terms]) * (1 + 1e-9j)
        found = ctx.polyroots(terms, 500, extraprec=4 * k, roots_init=guesses.tolist())
        return sorted((k * z for z in found if ctx.im(z) > -1e-9), key=ctx.im)  # type: ignore[attr-defined]

    found = []
    for index, (pole, zero) in enumerate(zip(roots(k, -1), roots(k - 1, 1), strict=True)):
        size, across = abs(pole) ** 2, (ctx.conj(pole) - pole) / 2
        if index == 0:
            found.append(Factor(ctx.zero, size * (1 - pole / ctx.re(zero)) / across, pole))
        else:
            direct = size / abs(zero) ** 2
            residue = direct * (pole - zero) * (pole - ctx.conj(zero)) / across
            found.append(Factor(direct, residue, pole))
    return found


def float_steps(up: np.ndarray, down: np.ndarray, x: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the law after each step, given the rates times the step."""
    # LAPACK's wrapper wants three states at least.
    count, size = len(x), max(len(x), 3)
    up, down, x = (np.pad(column, (0, size - count)) for column in (up, down, x))
    rates, solves = list(zip(up.tolist(), down.tolist(), strict=True)), []
    for factor in factors(FLOAT_DEGREE, 20):
        pole, share, found = complex(factor.pole), 0j, []  # type: ignore[call-overload]
        for rise, fall in rates:
            loss = pole + fall * share
            found.append(pivot := rise + loss)
            share = loss / pivot
        pivots = np.array(found)
        bands = -up[:-1] / pivots[:-1], pivots, -down[1:].astype(complex)
        solves.append((float(factor.direct), complex(factor.residue), bands))  # type: ignore[call-overload]
    unused, order = np.zeros(size - 2, complex), np.arange(1, size + 1, dtype=np.int32)
    solve = scipy.linalg.lapack.zgttrs
    while True:
        for direct, residue, bands in solves:
            x = x + TRICKLE
            x = direct * x + solve(*bands, unused, order, residue * x, overwrite_b=1)[0].real
        yield x[:count]


def decimal_steps(up: Column, down: Column, x: Column, dps: int | None) -> Iterator[Column]:
    """Yield the same in decimals, which have no complex numbers."""
    solves = []
    for factor in factors(degree(dps), (dps or 15) + SPARE):
        ctx = factor.direct.context
        pole, residue = (
            (to_decimal(ctx.re(z)), to_decimal(ctx.im(z))) for z in (factor.pole, factor.residue)
        )
        inverses, re, im = [], ZERO, ZERO
        for rise, fall in zip(up, down, strict=True):
            re, im = pole[0] + fall * re, pole[1] + fall * im
            norm = (rise + re) ** 2 + im * im
            inverses.append((a := (rise + re) / norm, b := -im / norm))
            re, im = re * a - im * b, re * b + im * a
        solves.append((to_decimal(factor.direct), residue, inverses))
    while True:
        for direct, (c, d), inverses in solves:
            partial, re, im = [], ZERO, ZERO
            for value, rise, (a, b) in zip(x, up, inverses, strict=True):
                re += value
                partial.append((value, re, im, a, b))
                re, im = rise * (re * a - im * b), rise * (re * b + im * a)
            x, re, im = [], ZERO, ZERO
            for (value, p, q, a, b), fall in zip(reversed(partial), reversed(down), strict=True):
                p, q = p + re, q + im
                re, im = p * a - q * b, p * b + q * a
                x.append(direct * value + c * re - d * im)
                re, im = fall * re, fall * im
            x.reverse()
        yield x


def jump_count(mean: float, depth: float) -> float:
    """Return a count that a Poisson number exceeds with a chance below ``exp(-depth)``."""
    count = mean + math.sqrt(2 * mean * depth) + depth
    if not 0 < mean < 1e12:
        return count
    # Newton's method on Chernoff's bound, from above.
    for _ in range(4):
        count = (depth + count - mean) / (math.log(count) - math.log(mean))
    return count + 2


def _jumped(up: Column, down: Column, rows: np.ndarray, jumps: int) -> np.ndarray:
    """Return each row's law after unit time, as a mixture over the number of jumps at one rate."""
    rises, falls = np.array(up, object), np.array(down, object)
    stays = (rises + falls).max() - (rises + falls)
    term = total = rows
    for count in range(1, jumps + 1):
        before = term / count
        term = stays * before
        term[:, 1:] += rises[:-1] * before[:, :-1]
        term[:, :-1] += falls[1:] * before[:, 1:]
        total = total + term
    return np.asarray(total / total.sum(axis=1, keepdims=True))


def uniformised(up: Column, down: Column, x: Column, jumps: int) -> Column:
    """Return the law after unit time, from so many jumps. This serves where they are few."""
    return list(_jumped(up, down, np.array([x], object), jumps)[0])


def uniformised_in_logs(up: Column, down: Column, x: Column, jumps: int) -> Column:
    """Return the same to float64's digits, at a fifth of the cost."""
    totals = [a + b for a, b in zip(up, down, strict=True)]
    rate = max(totals) or ONE
    rises, falls = (logs(q / rate for q in column) for column in (up, down))
    stays, law = logs(1 - q / rate for q in totals), logs(x)
    # Summed outward from the likeliest count, the weights keep their digits where they matter.
    weights = accumulate(logs(rate / count for count in range(1, jumps + 1)))
    total = law + weights[0]
    for weight in weights[1:]:
        before, law = law, law + stays
        np.logaddexp(law[1:], (before + rises)[:-1], out=law[1:])
        np.logaddexp(law[:-1], (before + falls)[1:], out=law[:-1])
        np.logaddexp(total, law + weight, out=total)
    return list(map(from_log, (total - log_sum(total)).tolist()))


def squared(up: Column, down: Column, x: Column) -> Column:
    """Return the law after unit time, by squaring the matrix of a short time again and again.

    This serves for a few states. Its terms are positive, so it is right however deep the decay.
    """
    size, rate = len(x), max(a + b for a, b in zip(up, down, strict=True))
    halvings = int(rate).bit_length() + 3
    with decimal.localcontext() as ctx:
        # Each squaring doubles the error.
        ctx.prec += halvings // 3
        rises, falls = ([q / 2**halvings for q in column] for column in (up, down))
        unit = np.where(np.eye(size, dtype=bool), ONE, ZERO)  # type: ignore[call-overload]
        matrix = _jumped(rises, falls, unit, size + ctx.prec // 2 + 4)
        for _ in range(halvings):
            matrix = matrix @ matrix
        total = np.array(x, object) @ matrix
    return list(total / total.sum())
