"""A user's model as a family: its likelihood on one sample, and points to start from."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from theory import BirthDeath
from theory._numerics.errors import ConvergenceError
from validate._fitting._families import Family
from validate._fitting._own._chain import ChainLaw, ChainTable
from validate._fitting._own._coordinates import Coordinates, Model
from validate._fitting._own._diffusion import DiffusionLaw, DiffusionTable
from validate._fitting._sample import Sample
from validate._fitting._special import Array

_CELLS = 200_000  # nodes times parameter sets in one table
_MOST_WORK, _OVERHEAD = 2e8, 4000  # such cells: some half a minute's worth, and a table's own cost
LOST = "the search of the likelihood did not converge: give bounds=, or fix a symbol with subs"


@dataclass(frozen=True, eq=False)
class ModelFamily(Family):
    """A stationary law, on a mesh that suits one sample."""

    coordinates: Coordinates = field(kw_only=True)
    rates: ChainLaw | DiffusionLaw = field(kw_only=True)
    first_mean: float | None = field(kw_only=True)  # where the search for a model's own mean starts
    allowance: list[float] = field(kw_only=True, default_factory=lambda: [np.inf])

    @contextlib.contextmanager
    def limited(self) -> Iterator[None]:
        """Give up a search within this block once it has done too much work."""
        self.allowance[0] = _MOST_WORK
        try:
            yield
        finally:
            self.allowance[0] = np.inf

    def _table(self, points: Array, mean: Array | None) -> ChainTable | DiffusionTable:
        self.allowance[0] -= len(points) * self.rates.mesh.rule[0].size + _OVERHEAD
        if self.allowance[0] < 0:
            raise ConvergenceError(LOST)
        values = self.coordinates.values(points, mean)
        table = self.rates.table(values)
        return replace(table, valid=table.valid & np.isfinite(values).all(axis=1))

    def table(self, points: Array) -> ChainTable | DiffusionTable:
        """Return the law at each point, with any self-consistent mean solved for."""
        if self.first_mean is None:
            return self._table(points, None)
        return self._table(points, self._own_mean(points, self.first_mean))

    def _own_mean(self, points: Array, guess: float) -> Array:
        """Return the self-consistent mean at each point, or NaN, by the secant method in logs."""
        means, rows = np.full(len(points), np.nan), np.arange(len(points))
        z = np.full(len(points), np.log(guess))
        known, known_gap, slope = z, np.full_like(z, np.nan), np.full_like(z, -1.0)
        for _ in range(20):
            table = self._table(points[rows], np.exp(z))
            gap = np.where(table.valid, np.log(table.mean()) - z, np.nan)
            found, solved = np.isfinite(gap), np.abs(gap) < 1e-11
            means[rows[solved]] = np.exp(z[solved])
            secant = (gap - known_gap) / (z - known)
            slope = np.where(np.isfinite(secant) & (secant != 0), secant, slope)
            known, known_gap = np.where(found, z, known), np.where(found, gap, known_gap)
            # A step to where there is no law is halved.
            z = np.where(found, z - (gap / slope).clip(-3, 3), (z + known) / 2)
            going = ~solved & np.isfinite(known_gap)
            rows, z, known, known_gap, slope = (
                a[going] for a in (rows, z, known, known_gap, slope)
            )
            if not rows.size:
                break
        return means

    def mean_is_arbitrary(self, point: Array) -> bool:
        """Say whether another value of the model's own mean would be self-consistent too."""
        if self.first_mean is None:
            return False
        other = 1.01 * self.table(point[None]).mean()
        return bool(np.abs(self._table(point[None], other).mean() / other - 1) < 1e-9)

    def logp(self, points: Array, x: Array, sample: Sample) -> Array:
        """Return the log-probability or log-density of each of `x`, at each point."""
        cells = len(points) * max(self.rates.mesh.rule[0].size, 8 * x.size)
        blocks = np.array_split(points, min(cells // _CELLS + 1, len(points)))
        return np.concatenate([self.table(block).logp(x, sample.lower) for block in blocks])

    def log_tail(self, point: Array, logs: Array) -> Array:
        """Return the log of a density's mass above each ``exp(logs)``, given the first."""
        table = self.table(point[None])
        assert isinstance(table, DiffusionTable)
        tail = table.log_above(np.exp(logs))[0]
        return tail - tail[0]


def _scattered(coordinates: Coordinates, sample: Sample, count: int) -> Array:
    """Return points whose parameters are of the order of low powers of the abundances."""
    rng, shape = np.random.default_rng(0), (count, len(coordinates.ranges))
    scales = np.log([np.median(sample.values), sample.mean(sample.values), sample.values[-1]])
    powers = rng.choice([0, 0, 0, 1, 1, -1, -1, 2, -2], shape) * rng.choice(scales, shape)
    sizes = np.exp(powers + rng.choice([0.5, 1.5, 4], shape) * rng.standard_normal(shape))
    points = np.empty(shape)
    started = coordinates.started(sample.mean(sample.values))
    for k, (span, axis) in enumerate(zip(coordinates.ranges, coordinates.axes(), strict=True)):
        negative = (span.high <= 0) | ((span.low < 0) & (rng.random(count) < 0.3))
        values = np.where(negative, -sizes[:, k], sizes[:, k])
        if k in started:
            values[: count // 4] = started[k]
        z = np.asarray(span.coordinate(values))
        inside = (z >= axis.box[0]) & (z <= axis.box[1])
        points[:, k] = np.where(inside, z, rng.uniform(*axis.box, count))
    return points


def model_family(
    model: Model, sample: Sample, level: int, start: object, bounds: object
) -> ModelFamily:
    """Set up a model's likelihood, with a mesh that is finer at each higher `level`."""
    far = 22 + 2 * float(np.abs(np.log(sample.values[[0, -1]])).max())
    coordinates = Coordinates(model, far, start, bounds)
    rates = (
        ChainLaw(model, coordinates.symbols, sample, level)
        if isinstance(model, BirthDeath)
        else DiffusionLaw(model, coordinates.symbols, sample, level)
    )
    first_mean = None if model.mean is None else sample.mean(sample.values)
    starts = _scattered(coordinates, sample, max(200 * len(coordinates.names), 1))
    return ModelFamily(
        coordinates.axes(), starts, coordinates=coordinates, rates=rates, first_mean=first_mean
    )
