"""Anderson's acceleration of a fixed-point iteration.

SciPy's version takes over the loop; the callers here resize their problem between rounds.
"""

import collections
import math

import numpy as np


class Anderson:
    """Proposes each iterate from the last few images and residuals."""

    def __init__(self, memory: int = 8) -> None:
        self._last: tuple[np.ndarray, np.ndarray, float] | None = None
        # From one round to the next: the change of the image, and of the residual, scaled alike.
        self._changes: collections.deque[tuple[np.ndarray, np.ndarray]]
        self._changes = collections.deque(maxlen=memory)

    def step(self, image: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Return the next iterate, given the image of the last one and its weighted residual."""
        largest = float(np.abs(residual).max())
        last, self._last = self._last, (image, residual, largest)
        if last is None or largest > 2 * last[2]:
            # If the extrapolation overshot, its history misleads.
            self._changes.clear()
            return image
        change = residual - last[1]
        size = math.sqrt(change @ change) + 1e-300
        self._changes.append(((image - last[0]) / size, change / size))
        images, residuals = zip(*self._changes, strict=True)
        mix = np.linalg.lstsq(np.array(residuals).T, residual, rcond=1e-10)[0]
        return np.asarray(image - mix @ np.array(images))
