"""From one round of the product closure to the next guess at ln(f(n)/f(n-1))."""

import enum
import math

import numpy as np

from theory._numerics.anderson import Anderson
from theory._numerics.errors import ConvergenceError
from theory.community._imbalance import MAX_CELLS, Law
from theory.community._newton import SmoothModes, dominance, inverse
from theory.community._rates import CommunityRates

LONGEST = 2.0
# Where one species is most of the community, many of f's modes are slow.
MEMORY, MAX_REMEMBERED = 25, 25_000_000
# A long residual is smooth past its start, so this many entries there and beyond stand for it.
SAMPLE = 600
# After so many rounds, Newton's step pays for its matrix.
SLOW = 20
# Smooth changes take Newton's step below this coupling, or else after so many rounds.
WEAK, SLUGGISH = 0.3, 5
# It needs a residual below this.
NEAR = 0.02
CLOSE = 1e-3
TOLERANCE = 3e-11
# Each ratio of a long table adds so much rounding to its logarithms.
ROUNDING = 1e-15


class Progress:
    """Tells when the rounds on tables of one size have settled."""

    def __init__(self) -> None:
        self._before: tuple[np.ndarray, float] | None = None
        self._changes: list[float] = []
        self._still = 0

    def settled(
        self, log_sad: np.ndarray, known: int, residual: np.ndarray, couplings: np.ndarray
    ) -> bool:
        """Take a round's SAD, of which `known` entries count."""
        coupling = couplings.min()
        unbalanced = float(np.abs(residual[:known]).max())
        before, self._before = self._before, (log_sad, unbalanced)
        if before is None:
            return False
        moved = (log_sad[:known] - before[0][:known])[log_sad[:known] > -800]
        change, tolerance = moved.max() - moved.min(), TOLERANCE + ROUNDING * len(moved)
        # The change is the last round's error, and this round's is smaller as its residual is.
        shrinking = 10 * unbalanced / (coupling * before[1] + 1e-300)
        # The SAD hardly shows an error in f where the coupling is weak, but the richness does.
        hidden = np.abs(residual / couplings)[:known].max() / 30 if coupling < WEAK else 0
        if max(change * min(shrinking, 1), unbalanced, hidden) < tolerance:
            return True
        # Weak coupling magnifies rounding in f, so in the end settle for a SAD that stays put.
        noise = min(1e-13 / coupling, 1e-7) * max(len(moved) / 3000, 1)
        self._still = (self._still + 1) * (change < tolerance + noise)
        self._changes.append(change)
        stalled = min(self._changes[-4:]) > min(self._changes[:-4], default=math.inf) / 2
        return stalled and len(self._changes) > 8 and self._still >= 3 and unbalanced < 1e-7


class Pace(enum.Enum):
    """How an attempt steps, from the fastest to the safest."""

    # Newton's step for the smooth changes early on, and its whole matrix later.
    BOLD = enum.auto()
    # The whole matrix alone. Far from reversible, the early step can mislead.
    STEADY = enum.auto()
    # Neither, and damped.
    CAREFUL = enum.auto()
    # Nor any extrapolation until the solution is close. With two wells the residual has shallow
    # minima on the way, which would hold it.
    PATIENT = enum.auto()


class Stepper:
    """Steps on tables of one size."""

    def __init__(self, rates: CommunityRates, size: int, pace: Pace) -> None:
        self._rates, self._pace = rates, pace
        self._careful = pace in (Pace.CAREFUL, Pace.PATIENT)
        self._memory = min(MEMORY, MAX_REMEMBERED // size)
        self._mixer, self._done = Anderson(self._memory), 0
        self._sizes: list[float] = []
        self._inverse: np.ndarray | None = None
        self._smooth: SmoothModes | None = None

    def _scaled(
        self, residual: np.ndarray, law: Law, coupling: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a step without the whole matrix, and the residual as Anderson should weigh it."""
        if self._smooth and self._sizes[-1] > 10 * NEAR:
            raise ConvergenceError("Newton's step led away from the solution")
        bold = self._pace is Pace.BOLD and not self._smooth and self._sizes[-1] < NEAR
        weak = bold and self._done > 1 and coupling.min() < WEAK
        # Where one species is the whole community, a change of f is almost undone by g,
        # and the plain iteration crawls. Scaling by the coupling is a Jacobi step.
        stiffness = np.minimum((1.3 if weak or self._smooth else 2) * coupling, 1)
        step = residual / stiffness
        error = step * np.sqrt(np.maximum(stiffness, 1e-6))
        if weak or (bold and self._done >= SLUGGISH and self._sizes[-1] > 1e-7):
            taper = 1 - coupling if weak else dominance(law)
            if np.count_nonzero(taper > 0.1) > 3:
                self._mixer = Anderson(self._memory)
                self._smooth = SmoothModes(law, taper, stiffness)
        return self._smooth.step(step) if self._smooth else step, error

    def next(
        self, now: np.ndarray, residual: np.ndarray, law: Law, coupling: np.ndarray, sad: np.ndarray
    ) -> np.ndarray:
        """Return the guess after `now`; `sad` weighs the abundances from 1."""
        self._done += 1
        small = law.f.stop * len(law.g.log) <= MAX_CELLS
        self._sizes.append(np.abs(residual).max())
        # The matrix can undo an iteration that is going well, if the rates are far from reversible.
        crawls = self._done % SLOW == 0 and self._sizes[-1] > self._sizes[-SLOW // 2] / 100
        if crawls and small and not self._careful:
            self._mixer, self._inverse = Anderson(self._memory), inverse(self._rates, law)
        if self._inverse is None:
            step, error = self._scaled(residual, law, coupling)
        else:
            step = error = self._inverse @ residual
        # Hold the free tilt still where the individuals are.
        step = step - sad @ step / sad.sum()
        image = now + np.clip((0.4 if self._careful else 1) * step, -LONGEST, LONGEST)
        if self._pace is Pace.PATIENT and self._sizes[-1] > CLOSE:
            self._mixer = Anderson(self._memory)
            return np.asarray(image)
        if (stride := len(error) // SAMPLE) > 2:
            error = np.append(error[:SAMPLE], error[SAMPLE::stride] * math.sqrt(stride))
        ahead = self._mixer.step(image, error) - image
        # Far from the solution the residual levels off, and extrapolating it would overshoot.
        return np.asarray(image + ahead / max(np.abs(ahead).max() / LONGEST, 1))
