"""Linear algebra on a finite run of states, in which no sum cancels.

The chain is lost at the rate ``down[0]`` from the first state, and ``up[-1]`` from the last.
Elimination keeps each state's rate of loss apart from its rate of moving on, as the GTH algorithm
does, so a lifetime of 1e83 comes out as exactly as one of 1.
"""

import dataclasses
from decimal import Decimal

import numpy as np
import scipy

from theory.birth_death._decimals import INFINITY, ONE, ZERO, Column


@dataclasses.dataclass(frozen=True)
class Stretch:
    """The rates of a step up and of a step down, at each state."""

    up: Column
    down: Column

    def mirrored(self) -> "Stretch":
        """Return the same states in the opposite order."""
        return Stretch(self.down[::-1], self.up[::-1])

    def edges(self) -> "Stretch":
        """Return the chain of the fluxes between states, which has every mode but a steady one."""
        return Stretch(self.down[1:], self.up[:-1])

    def losses(self, shift: Decimal = ZERO) -> Column:
        """Return each state's rate of loss by way of the states below it, less `shift`."""
        found, share = [], ONE
        for up, down in zip(self.up, self.down, strict=True):
            found.append(loss := down * share - shift)
            share = loss / (loss + up) if up else ONE
        return found

    def expected(self, reward: Column, losses: Column) -> Column:
        """Return from each state the mean of a reward per unit time, summed until the loss."""
        pivots = [up + loss for up, loss in zip(self.up, losses, strict=True)]
        found, value = [], ZERO
        for down, pivot, own in zip(self.down, pivots, reward, strict=True):
            found.append(value := (own + down * value) / pivot)
        for k in range(len(found) - 2, -1, -1):
            found[k] = value = found[k] + self.up[k] * value / pivots[k]
        return found

    def power_sums(self, shift: Decimal) -> tuple[Decimal, Decimal] | None:
        """Return the sums of ``1/(rate - shift)`` and of its square, over the modes' rates.

        Return None unless every rate is above `shift`. The sums are derivatives of the logarithm
        of the determinant, which is the product of the pivots.
        """
        first = second = slope = bend = ZERO
        share = ONE
        for up, down in zip(self.up, self.down, strict=True):
            loss = down * share - shift
            if (pivot := up + loss) <= 0:
                return None
            slope, bend = (1 + down * slope) / pivot, down * bend / pivot
            square = slope * slope
            first, second = first + slope, second + bend + square
            share, onward = loss / pivot, up / pivot
            slope, bend = onward * slope, onward * (bend + 2 * square)
        return first, second

    def _just_below(self) -> Decimal:
        """Guess a rate just below the slowest from float64, which may know only that it is tiny."""
        up, down = np.array(self.up, float), np.array(self.down, float)
        if len(up) < 50 or not (largest := max(up.max(), down.max())) < 1e150:
            return ZERO
        beside = np.sqrt(up[:-1] * down[1:])
        (rate,) = scipy.linalg.eigvalsh_tridiagonal(up + down, beside, "i", (0, 0))
        return Decimal(max(rate - 1e-14 * largest, 0))

    def slowest(self, digits: int) -> Decimal:
        """Return the rate of the slowest mode, from just below; zero if some state is never lost.

        The power sums bound it on both sides, closely once it stands apart from the next mode.
        Until then the bounds are halved.
        """
        for trial in dict.fromkeys([self._just_below(), ZERO]):
            if (sums := self.power_sums(trial)) is not None:
                break
        else:
            return ZERO
        low, high, margin = ZERO, INFINITY, ONE.scaleb(-digits)
        while True:
            if sums is None:
                high, trial = trial, (low + trial) / 2
            else:
                step = 1 / sums[1].sqrt()
                low, high = trial + step, min(high, trial + sums[0] / sums[1])
                trial = low * (1 - margin / 4) if high - low < step / 2 else (low + high) / 2
            if high - low <= margin * low:
                return low * (1 - margin)
            sums = self.power_sums(trial)

    def stands_apart(self, rate: Decimal, digits: int) -> bool:
        """Tell whether the other modes differ from the slowest well within so many digits."""
        sums = self.power_sums(rate * (1 - ONE.scaleb(-digits)))
        return sums is not None and sums[0] < Decimal("1.01") * sums[1].sqrt()

    def mode(self, rate: Decimal) -> Column:
        """Return the weights of the mode whose rate is just above `rate`.

        They are built outward from the state where elimination from the two ends fits best,
        which makes each of them right, however small.
        """
        below, above = self.losses(rate), self.mirrored().losses(rate)[::-1]
        joint = min(range(len(below)), key=lambda k: below[k] + above[k])
        weights = [ONE] * len(below)
        for k in range(joint - 1, -1, -1):
            weights[k] = weights[k + 1] * self.down[k + 1] / (self.up[k] + below[k])
        for k in range(joint + 1, len(below)):
            weights[k] = weights[k - 1] * self.up[k - 1] / (self.down[k] + above[k])
        return weights

    def mode_from_below(self, rate: Decimal) -> Column:
        """Return the weights that decay at `rate`, where no upper end picks them."""
        weights = [ONE]
        for up, loss, down in zip(self.up, self.losses(rate), self.down[1:], strict=False):
            weights.append(weights[-1] * (up + loss) / down)
        return weights
