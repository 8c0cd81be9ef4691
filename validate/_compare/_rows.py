"""One prediction, measured against a run."""

import dataclasses
import math
from typing import TYPE_CHECKING, cast

import numpy as np
import scipy

from sim._runs.empirical import Counted, Histogram
from sim._runs.estimates import CONFIDENCE, Estimate, Sign
from sim._runs.samples import Sample
from theory._distributions.base import Distribution
from theory._numerics.errors import RefusalError
from validate._compare._reach import Law, reach
from validate._metrics import kl, ks, noise_floors
from validate._sampling import number_floor, sample_distances
from validate.checks import MISSED, Prediction

if TYPE_CHECKING:
    from sim._runs.run import Run
    from sim._trajectory.run import RecordedRun

DISTANCES = ["ks", "ks_noise", "kl", "kl_noise"]
VALUES = ["theory", "simulated", "noise"]
COLUMNS = ["quantity", "method", *DISTANCES, *VALUES, "accuracy", "verdict", "note", "detects"]
PASS, FAIL, WEAK, UNMIXED, REFUSED = "pass", "FAIL", "weak", "unmixed", "refused"
# A check counts if it would catch this KS distance, or this share of a number.
SHARP_KS, SHARP_SHARE = 0.15, 0.2
ROUNDING = 1e-9
# So many numbers may each fail by chance once in a thousand; more of them share that risk.
FEW = 3


@dataclasses.dataclass
class Row:
    """A claim's line in the table. The most that it may tolerate, and still count, is `limit`."""

    claim: Prediction
    cells: dict[str, object]
    law: Distribution[float] | None = None
    sign: Sign | None = None
    distance: float = math.nan
    noise: float = math.nan
    accuracy: float = math.nan
    limit: float = 0.0
    # The factor in length that theory says the row needs, where it can tell.
    longer: float = 0.0

    @property
    def verdict(self) -> str:
        return str(self.cells["verdict"])

    @property
    def tolerance(self) -> float:
        return self.accuracy + self.noise

    @property
    def name(self) -> str:
        return f"{self.claim.quantity} ({self.claim.method})"

    def judge(self, accuracy: float, rounding: float) -> None:
        """Give the verdict, for a theory that states this `accuracy`."""
        self.accuracy = float(accuracy)
        if self.distance > self.tolerance + rounding or math.isnan(self.distance):
            verdict = FAIL
        else:
            verdict = PASS if self.claim.counts and self.tolerance < self.limit else WEAK
        self.cells |= {"accuracy": self.accuracy, "detects": self.tolerance, "verdict": verdict}


class Measurer:
    """Makes the rows of one run."""

    def __init__(self, run: "Run", claims: list[Prediction]) -> None:
        self._run = run
        self._widening, self._grain = run._understatement(), run._grain
        self._floors: dict[int, tuple[float, float]] = {}
        numbers = sum(isinstance(c.observed, Estimate) and c.accuracy is not None for c in claims)
        self._risk = (1 - CONFIDENCE) / max(numbers / FEW, 1)

    def __call__(self, claim: Prediction) -> Row:
        names = {"quantity": claim.quantity, "method": claim.method}
        row = Row(claim, names | {"verdict": "", "note": claim.note, "time": claim.time})
        try:
            predicted = claim.theory()
            if isinstance(claim.observed, Counted | Histogram):
                self._law(row, predicted, claim.observed)
            elif isinstance(claim.observed, str):
                row.cells |= {"theory": predicted, "simulated": claim.observed}
            else:
                self._number(row, float(predicted), claim.observed)
        except RefusalError as refusal:
            row.cells |= {"verdict": REFUSED, "note": str(refusal)}
        return row

    def _trips(self, low: float, high: float) -> int:
        # Only a user's record can lack a clock.
        return cast("RecordedRun", self._run)._trips(low, high)

    def _own_floors(self, observed: Counted | Histogram) -> tuple[float, float]:
        if id(observed) not in self._floors:
            of_ks, of_kl = noise_floors(observed)
            self._floors[id(observed)] = of_ks * self._widening, of_kl * self._widening**2
        return self._floors[id(observed)]

    def _law(self, row: Row, law: Distribution[float], observed: Counted | Histogram) -> None:
        claim = row.claim
        if claim.risk is not None:
            distances = sample_distances(cast(Sample, observed), law, claim.risk)
        else:
            noise, kl_noise = self._own_floors(observed)
            if claim.walk is not None and claim.accuracy is not None:
                expected, row.sign, row.longer = reach(
                    cast(Law, law), observed, claim.walk, self._trips
                )
                noise = max(noise, expected)
            noise += max(claim.unseen, MISSED * self._grain)
            distances = ks(observed, law), noise, kl(observed, law), kl_noise
        row.cells |= dict(zip(DISTANCES, distances, strict=True))
        row.law, row.distance, row.noise, row.limit = law, distances[0], distances[1], SHARP_KS
        if claim.accuracy is not None:
            # A law that is itself numerical says how far off it may be.
            row.judge(claim.accuracy + getattr(law, "accuracy", 0.0), ROUNDING)

    def _number(self, row: Row, predicted: float, observed: Estimate) -> None:
        claim = row.claim
        if claim.risk is None:
            errors = scipy.special.stdtrit(observed._units - 1, 1 - self._risk / 2)
            row.noise = float(errors * observed.error * self._widening + claim.unseen)
        else:
            row.noise = number_floor(observed, predicted, claim.spread, claim.risk)
        row.cells |= dict(zip(VALUES, (predicted, float(observed), row.noise), strict=True))
        row.distance = 0.0 if predicted == observed else abs(predicted - observed)
        # Against the smaller of the two, so that nothing against nothing is no check.
        row.limit = SHARP_SHARE * np.nan_to_num(min(abs(predicted), abs(observed)), posinf=0)
        if claim.accuracy is not None:
            row.judge(claim.accuracy, ROUNDING * abs(observed))
