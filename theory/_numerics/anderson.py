"""Anderson's acceleration of a fixed-point iteration.

SciPy's version takes over the loop; the callers here resize their problem between rounds.
"""

import numpy as np


class Anderson:
    """Proposes each iterate from the last few images and residuals."""

    def __init__(self, memory: int = 8) -> None:
        self._memory = memory
        self._images: list[np.ndarray] = []
        self._residuals: list[np.ndarray] = []

    def step(self, image: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Return the next iterate, given the image of the last one and its weighted residual."""
        if self._residuals and np.abs(residual).max() > 2 * np.abs(self._residuals[-1]).max():
            # The extrapolation overshot, so its history misleads.
            self._images, self._residuals = [], []
        self._images = [*self._images[-self._memory :], image]
        self._residuals = [*self._residuals[-self._memory :], residual]
        if len(self._images) == 1:
            return image
        changes = np.diff(self._residuals, axis=0)
        size = np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
        mix = np.linalg.lstsq((changes / size).T, residual, rcond=1e-10)[0]
        return image - mix @ (np.diff(self._images, axis=0) / size)
