"""A user's model as a family: its likelihood on one sample, and points to start from."""

from dataclasses import dataclass, field, replace

import numpy as np

from theory import BirthDeath
from validate._fitting._families import Family
from validate._fitting._own._chain import ChainLaw, ChainTable
from validate._fitting._own._coordinates import Coordinates, Model
from validate._fitting._own._diffusion import DiffusionLaw, DiffusionTable
from validate._fitting._sample import Sample
from validate._fitting._special import Array

_CELLS = 200_000  # nodes times parameter sets in one table


@dataclass(frozen=True, eq=False)
class ModelFamily(Family):
    """A stationary law, on a mesh that suits one sample."""

    coordinates: Coordinates = field(kw_only=True)
    rates: ChainLaw | DiffusionLaw = field(kw_only=True)
    first_mean: float | None = field(kw_only=True)  # where the search for a model's own mean starts

    def _table(self, points: Array, mean: Array | None) -> ChainTable | DiffusionTable:
        values = self.coordinates.values(points, mean)
        table = self.rates.table(values)
        return replace(table, valid=table.valid & np.isfinite(values).all(axis=1))

    def table(self, points: Array) -> ChainTable | DiffusionTable:
        """Return the law at each point, with any self-consistent mean solved for."""
        if self.first_mean is None:
            return self._table(points, None)
        # The secant method in the log of the mean. A step to where there is no law is halved.
        z = np.full(len(points), np.log(self.first_mean))
        known, known_gap, slope = z, np.full_like(z, np.nan), np.full_like(z, -1.0)
        for _ in range(30):
            table = self._table(points, np.exp(z))
            gap = np.where(table.valid, np.log(table.mean()) - z, np.nan)
            found, solved = np.isfinite(gap), np.abs(gap) < 1e-11
            if (solved | ~(found | np.isfinite(known_gap))).all():
                break
            secant = (gap - known_gap) / (z - known)
            slope = np.where(np.isfinite(secant) & (secant != 0), secant, slope)
            known, known_gap = np.where(found, z, known), np.where(found, gap, known_gap)
            z = np.where(solved, z, np.where(found, z - (gap / slope).clip(-3, 3), (z + known) / 2))
        return replace(table, valid=np.abs(gap) < 1e-8)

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
