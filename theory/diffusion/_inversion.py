"""A function of time from its Laplace transform, as a filtered Fourier series.

The rates lie on a vertical line. A contour bent to the left needs fewer, but fails where a strong
drift makes the function a delayed pulse; on this line no transform is larger than at its foot.
"""

import dataclasses
import functools
import math

import numpy as np
import scipy

# The line stands this far, over the time, to the right of every singularity.
MARGIN = 6.0
# The series repeats after this many times; with the margin, that costs exp(-30).
PERIOD = 5.0
MAX_LEVEL = 7


@dataclasses.dataclass(frozen=True)
class Line:
    """The rates ``foot + i omega`` for times from `early` to `late`; each `level` doubles them."""

    early: float
    late: float
    foot: float
    level: int = 0

    @functools.cached_property
    def rates(self) -> np.ndarray:
        """The rates at which the transform is needed."""
        count = math.ceil(140 * self.late / self.early) * 2**self.level
        return self.foot + 2j * np.pi / (PERIOD * self.late) * (np.arange(count) + 0.5)

    def weights(self, times: np.ndarray, rough: bool = False) -> np.ndarray:
        """Return the rows whose products with a transform have the real part ``f(t) exp(-foot t)``.

        A `rough` row uses fewer rates, so that the two results differ by about its error.
        """
        omega = self.rates.imag
        # A Gaussian edge keeps the kink at time zero from being felt at t.
        width = 12 / self.early * math.sqrt(2**self.level)
        centre = omega[-1] * (0.82 if rough else 1) - 6 * width
        kept = scipy.special.erfc((omega - centre) / width) / (PERIOD * self.late)
        return np.asarray(kept * np.exp(1j * np.outer(times, omega)))

    def finer(self) -> "Line":
        """Return the line with twice as many rates."""
        return dataclasses.replace(self, level=self.level + 1)
