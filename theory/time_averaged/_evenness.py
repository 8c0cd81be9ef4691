"""S_half/S: the share of species that it takes to make up half of the community."""

import functools

import numpy as np
import scipy

from theory._distributions.base import Continuous
from theory._numerics.errors import RefusalError
from theory._numerics.roots import refine
from theory._numerics.types import Context, Mpf
from theory.time_averaged import _precise
from theory.time_averaged._laws import Focal, Law

KINDS = ("finite", "infinite", "asymptote")
MAX_SPECIES = 10**12
POINTS = 4096
# The commonest species are followed one by one, and the rest in blocks that grow by GROWTH.
SINGLE, GROWTH = 64, 1 / 16
# The width of the Gaussian weight on a set's log-total, over that total's typical miss. It
# is set by simulations: a narrow one would count the constraint twice, as the SAD has it too.
WINDOW = 0.8


def _blocks(S: int) -> np.ndarray:
    """Return the sizes of consecutive blocks of ranks, which narrow again among the rarest."""
    sizes, rank = [], 0
    while rank < S:
        size = min(GROWTH * rank, max((S - rank) / 4, S / 2000), S - rank)
        sizes.append(1 if rank < SINGLE else max(int(size), 1))
        rank += sizes[-1]
    return np.array(sizes, dtype=float)


@functools.lru_cache(4)
def _communities(S: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the blocks, and a row per quadrature point: logit P(X > x) at each block's end.

    Ordered uniform numbers are partial sums of S + 1 exponential gaps over their total. The
    gaps come from Sobol's unscrambled sequence, so nothing here is random.
    """
    sizes = _blocks(S)
    shapes = np.append(sizes, 1)
    cube = scipy.stats.qmc.Sobol(len(shapes), scramble=False).random(points) + 0.5 / points
    # A sum of m gaps is gamma; Wilson and Hilferty's cube is close enough from m = 2 on.
    cubed = shapes * (1 - 1 / (9 * shapes) + scipy.special.ndtri(cube) / (3 * shapes**0.5)) ** 3
    gaps = np.where(shapes == 1, -np.log1p(-cube), cubed.clip(1e-3))
    above, below = np.cumsum(gaps, axis=1), np.cumsum(gaps[:, ::-1], axis=1)[:, ::-1]
    return sizes, np.log(above[:, :-1] / below[:, 1:])


def finite(
    law: Continuous[float], S: int, ceiling: float, points: int = POINTS, summing: bool = False
) -> float:
    """Return the mean of S_half/S over sets of S independent draws, each below `ceiling`.

    With `summing`, the sets count by how nearly they add up to it, as a real community does.
    """
    if S > MAX_SPECIES:
        raise RefusalError(f"the finite-S evenness takes S up to {MAX_SPECIES:.0e}: use 'infinite'")
    kept, (sizes, logits) = law.cdf(ceiling), _communities(S, points)
    if kept < 1e-100:
        raise RefusalError("this law has next to no mass below the total: check d and sigma2")
    low, spacing = logits.min(), 0.05
    grid = low + spacing * np.arange(int((logits.max() - low) / spacing) + 2)
    quantiles = law.ppf((kept * scipy.special.expit(-grid)).clip(max=1 - 2e-16))
    table = np.log(quantiles.clip(1e-300, ceiling))
    position = (logits - low) / spacing
    cell = position.astype(np.intp)
    x = np.exp(table[cell] - table[0] + (position - cell) * np.diff(table)[cell])
    # Within a block, abundance runs linearly from the last of the block before.
    fall = -np.diff(x, axis=1, prepend=x[:, :1])
    mass = sizes * x + (sizes - 1) / 2 * fall
    held = np.cumsum(mass, axis=1)
    half = held[:, -1] / 2
    block = (held <= half[:, None]).sum(axis=1)
    at = np.arange(points), block
    # The first k of that block hold k (top - slope (k + 1)/2); solve for what is still lacking.
    lacking, slope = half - held[at] + mass[at], fall[at] / sizes[block]
    lead = x[at] + fall[at] - slope / 2
    k = 2 * lacking / (lead + np.sqrt((lead**2 - 2 * slope * lacking).clip(0)))
    needed = np.cumsum(sizes)[block] - sizes[block] + np.floor(k).clip(0, sizes[block] - 1) + 1
    if not summing:
        return float(needed.mean() / S)
    miss = (np.log(held[:, -1]) + table[0] - np.log(ceiling)) ** 2
    weights = np.exp((miss.min() - miss) / (2 * WINDOW**2 * miss.mean() or 1))
    return float(np.average(needed, weights=weights) / S)


def infinite(focal: Focal[float]) -> float:
    """Return P(X > x) at the x above which half of the mean lies; zero unless beta > 2."""
    if focal.d <= focal.sigma2 / 2:
        return 0.0
    # In units of mu/d, so that only an evenness that underflows has its median beyond float64.
    unit = Focal(focal.d, focal.d, focal.sigma2, focal.demographic * focal.d / focal.mu)
    return float(Law(unit).sf(Law(unit.size_biased()).ppf(0.5)))


def precise_median(ctx: Context, focal: Focal[Mpf]) -> Mpf:
    """Return the law's median, which may lie far beyond float64."""
    guess = Law(Focal(*map(float, focal))).ppf(0.5)
    start = ctx.log(guess) if guess < 1e300 else ctx.mpf(700)

    def step(log_n: Mpf) -> Mpf:
        n = ctx.exp(log_n)
        tail = _precise.side(ctx, focal, n, True)
        return -ctx.log(2 * tail) * tail / (n * ctx.exp(_precise.log_density(ctx, focal, n)))

    # Shifted, so that the root is far from zero and Newton's relative test can pass.
    origin = start - 1000
    return ctx.exp(
        origin + refine(ctx, lambda t: step(origin + t), 1000, "the median", newton=True)
    )


def precise_infinite(ctx: Context, focal: Focal[Mpf]) -> Mpf:
    """Return `infinite` in the numbers of `ctx`."""
    if focal.d <= focal.sigma2 / 2:
        return ctx.zero
    return _precise.side(ctx, focal, precise_median(ctx, focal.size_biased()), True)


def asymptote(ctx: Context, focal: Focal[Mpf]) -> Mpf:
    """Return the leading form of `infinite` as beta falls to 2."""
    if focal.d <= focal.sigma2 / 2:
        return ctx.zero
    gap = (2 * focal.d - focal.sigma2) / focal.sigma2
    factor = ctx.one
    if focal.demographic:
        a = 2 * focal.mu / focal.demographic
        factor = a * ctx.exp(-ctx.digamma(a + 1))
    return factor * ctx.exp(-ctx.euler - ctx.ln2 / gap) / 2


def equal(S: int, kind: str) -> tuple[int, int]:
    """Return the evenness of equal abundances as a fraction; exactly half is not over half."""
    return (S // 2 + 1, S) if kind == "finite" else (1, 2)
