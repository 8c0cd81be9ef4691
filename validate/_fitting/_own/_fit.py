"""A user's chain or diffusion, fitted to one community."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from theory import BirthDeath
from theory._numerics.errors import ConvergenceError, RefusalError
from validate._fitting._dominance import Verdict
from validate._fitting._fit import Fit, check_determined
from validate._fitting._own._coordinates import Bounds, Model, Start
from validate._fitting._own._family import ModelFamily, model_family
from validate._fitting._own._search import OpenSearch
from validate._fitting._power_law import Tail
from validate._fitting._sample import Sample
from validate._fitting._search import Search
from validate._fitting._special import Array
from validate._reading._abundances import Abundances

_FINEST = 3
_AGREED, _ROUGH = 1e-3, 0.05  # in the log-likelihood, between one mesh and the next


def _search(family: ModelFamily, sample: Sample, exact: bool) -> OpenSearch:
    every = sample.values, sample.weights / sample.size
    return OpenSearch(family, sample, every if exact else sample.brief, family.coordinates.stepped)


class ModelFit(Fit):
    """The fit of a model's stationary law. It adds no public name to `Fit`."""

    def __init__(
        self,
        data: Abundances,
        sample: Sample,
        name: str,
        tail: Tail | None,
        model: Model,
        start: Start | None,
        bounds: Bounds | None,
    ) -> None:
        self._model, self._start, self._bounds = replace(model), start, bounds
        self._ratios: dict[str, float] = {}
        self._accuracy = 2 * _ROUGH / sample.size
        super().__init__(data, sample, name, tail)
        with np.errstate(all="ignore"):
            family = self._family
            remarks = family.table(self._point[None]).remarks()
        for k in family.coordinates.whole:
            self.params[family.axes[k].name] = float(round(self.params[family.axes[k].name]))
        if self._ratios:
            ratios = ", ".join(f"{name}={value:.6g}" for name, value in self._ratios.items())
            remarks.insert(0, f"in that limit, {ratios}")
        if self._error > _AGREED:
            remarks.append(f"the log-likelihood is good only to about {self._error:.1g}")
        self._remarks += [*remarks, *family.coordinates.remarks()]
        self.notes = (*self._remarks, *self._omissions())

    def _fewest_parameters(self) -> int:
        return 1

    @property
    def _family(self) -> ModelFamily:
        family = self._search.family
        assert isinstance(family, ModelFamily)
        return family

    def _family_at(self, level: int) -> ModelFamily:
        return model_family(self._model, self._sample, level, self._start, self._bounds)

    def _is_exact(self, level: int) -> bool:
        """Say whether to use every abundance, as rates that are not smooth need."""
        if isinstance(self._model, BirthDeath):
            return level > 0 or self._sample.values.size < 300
        return level > 0 and not self.discrete

    def _search_of(self, sample: Sample) -> Search:
        family = replace(self._family, starts=self._search.inner_starts[:20])
        return _search(family, sample, self._is_exact(self._level))

    def _narrowed(self, family: ModelFamily) -> ModelFamily:
        """Drop the starts that give no law, and the signs with which none does."""
        search = _search(family, self._sample, exact=False)
        valid = search.mean(family.starts) > -np.inf
        if not valid.any():
            raise ValueError(
                "no values were found at which the model has a stationary law that allows these "
                "abundances: check its rates and its symbols' assumptions, or give start="
            )
        coordinates, starts = family.coordinates, family.starts[valid]
        for k, span in enumerate(coordinates.ranges):
            values = np.asarray(span.value(starts[:, k]))
            if span.low < 0 < span.high and valid.sum() >= 20:
                flipped = starts * np.where(np.arange(starts.shape[1]) == k, -1, 1)
                # A symbol such as sigma may enter only as its square.
                even = np.allclose(search.mean(flipped[:20]), search.mean(starts[:20]), 1e-12, 0)
                if (even and span.high >= -span.low) or (values > 0).all():
                    coordinates.ranges[k] = replace(span, low=0.0)
                    starts[:, k] = coordinates.ranges[k].coordinate(np.abs(values))
        return replace(family, axes=coordinates.axes(), starts=starts)

    def _whole(self, search: OpenSearch) -> OpenSearch:
        """Move the maximum to whole values of the symbols that take no others."""
        family = search.family
        assert isinstance(family, ModelFamily)
        best, held = search.best, search
        for k in family.coordinates.whole:
            span, options = family.coordinates.ranges[k], []
            value = float(span.value(best.point[k]))
            for whole in {np.floor(value), np.ceil(value)}:
                z = float(span.coordinate(whole))
                if family.axes[k].box[0] <= z <= family.axes[k].box[1]:
                    narrower = held.holding(k, z)
                    options.append((narrower.climb(best.point, k), narrower))
            best, held = max(options, key=lambda option: option[0].value, default=(best, held))
        vars(search)["best"] = best
        return search

    @cached_property
    def _search(self) -> Search:
        """Search on ever finer meshes, until the next one confirms the maximum's height."""
        sample, family = self._sample, self._narrowed(self._family_at(0))
        check_determined(sample, len(family.axes))
        if all(family.mean_is_arbitrary(point) for point in family.starts[:3]):
            raise ValueError(
                f"every value of {self._model.mean} is self-consistent, so it is a parameter like "
                "the rest: build the model without mean="
            )
        for level in range(_FINEST + 1):
            with family.limited():
                search = self._whole(_search(family, sample, self._is_exact(level)))
            point = search.best.point[None]
            family = replace(family, rates=self._family_at(level + 1).rates, starts=point)
            blocks = np.array_split(sample.values, sample.values.size // 2000 + 1)
            finer: Array = np.concatenate([family.logp(point, b, sample)[0] for b in blocks])
            error = abs(finer @ sample.weights - search.best.value * sample.size)
            if error < _AGREED or (level >= _FINEST - 1 and error < _ROUGH):
                self._level, self._error = level, float(error)
                return search
            if not np.isfinite(error):
                family = replace(family, starts=search.inner_starts[:100])
        raise ConvergenceError(
            "the likelihood did not converge on finer meshes: near its maximum the law is too "
            "narrow, or the rates too rough, for these abundances"
        )

    def _diagnose(self) -> tuple[list[str], list[str]]:
        limits, loose = super()._diagnose()
        search = self._search
        assert isinstance(search, OpenSearch)
        point, axes = search.best.point, search.family.axes
        for inner in search.retreats(point):
            for k in np.flatnonzero(np.abs(point - inner.point) > 0.1).tolist():
                end = axes[k].limits[int(point[k] > inner.point[k])]
                # A symbol that may take either sign can also run off towards zero.
                signed = axes[k].limits[0] < 0 < axes[k].limits[1]
                shrinks = signed and abs(point[k]) < abs(inner.point[k])
                limit = f"{axes[k].name} -> {0 if shrinks else end:g}"
                if limits and limit not in limits and axes[k].name not in loose:
                    limits.append(limit)
            # Parameters that run off together may keep ratios that the data do determine.
            together = np.flatnonzero(np.abs(np.abs(point - inner.point) - 1) < 1e-2).tolist()
            if limits and len(together) > 1:
                self._ratios = self._family.coordinates.ratios(together, point, inner.point)
        if point.size and search.on_edge():
            within = " within the bounds" if self._bounds else ""
            limits.append(f"the edge of the region where the model has a stationary law{within}")
        return limits, loose

    def _parameters(self) -> str:
        # What matters in a ratio such as b/d may be how far it is from 1.
        shown = (
            f"{name}={value:.{12 if abs(value - 1) < 1e-4 else 6}g}"
            for name, value in self.params.items()
        )
        return ", ".join(shown) or "no parameters"

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        name = str(name)
        if name not in self.params and name in self._model._parameters():
            raise RefusalError(
                f"the fit does not determine {name} on its own, so it has no interval: "
                f"choose {', '.join(map(repr, self.params))}"
            )
        with np.errstate(all="ignore"), self._family.limited():
            low, high = super().interval(name, level)
        if list(self.params).index(name) in self._family.coordinates.whole:
            return float(np.ceil(low - 1e-6)), float(np.floor(high + 1e-6))
        return low, high

    def verdict(self, level: float = 0.95) -> Verdict:
        # No parameter of a user's model is known to be a tail's exponent.
        raise RefusalError(
            "a model of your own gives no verdict: fit 'beta-prime' or 'power-law', or use fit_all"
        )
