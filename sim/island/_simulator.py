"""The island simulator's options, and its choice of kernel."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sim._driver.scheme import Replicate, Simulator, check_start
from sim.community._passages import check_passages
from sim.community._tally import check_size
from sim.island._continuous import METHODS
from sim.island._replicates import Fast, Stepped, Timed
from theory._core.parameters import Domain, choose, positive
from theory.island._rates import Rates

if TYPE_CHECKING:
    from theory.island import Island


class IslandSimulator(Simulator):
    """Simulates `theory.Island`.

    Parameters
    ----------
    model : theory.Island
        The model; its rho may be a matrix.
    method : {"exact", "langevin", "langevin-sqrt", "deterministic"}
        The jump process; the Langevin equation with noise ``q+ + q-`` (SI 6) or ``r x`` (SI 7);
        or the deterministic equations (Eq. 4).
    dt : float, optional
        The step of the last three; by default 1/50 of the fastest relaxation time.
    start : array_like, optional
        The S initial abundances; by default Poisson around the deterministic fixed point.
    passages : list of (start, end), optional
        Pairs of abundances whose passage times the jump process should measure.
    """

    def __init__(
        self,
        model: "Island",
        method: str = "exact",
        dt: float | None = None,
        start: ArrayLike | None = None,
        passages: ArrayLike | None = None,
    ) -> None:
        exact = choose("method", method, ("exact", *METHODS)) == "exact"
        if exact and dt is not None:
            raise ValueError(f"dt={dt} is not allowed: method='exact' has no time step")
        if not exact and passages is not None:
            raise ValueError("passages are measured by method='exact' alone")
        S, self.matrix = model.S, np.zeros((0, 0))
        between = model.rho[~np.eye(S, dtype=bool)] if np.ndim(model.rho) else np.array([model.rho])
        rates = Rates.of(model.subs(rho=between.mean() if between.size else 0))
        strength = rates.r / rates.K
        if np.ndim(model.rho):
            self.matrix = strength * np.where(np.eye(S, dtype=bool), 1, model.rho)
        own, shared = strength * (1 - rates.rho), strength * rates.rho
        self.rates = np.array([rates.mu, rates.r_plus, rates.r_minus, own, shared])
        self._typical = rates.scale()
        self.rate = 2 * S * rates.birth(self._typical)

        self._start = None
        if start is not None:
            self._start = Domain(0, integer=exact, ndim=(1,)).check("start", start)
            check_start(self._start, S)
        first = np.array([self._typical]) if self._start is None else self._start
        largest = max(rates.scale(1), first.max())
        check_size(largest, S * max(first.mean(), self._typical, 1))
        self.ceiling = 10 * largest + 1000

        self.passages = check_passages(passages)
        if not exact:
            crowd = first.max() + rates.rho * S * first.mean()
            fastest = max(rates.r + 2 * rates.mu / self._typical, strength * crowd)
            self.dt = 10.0 ** math.floor(math.log10(0.02 / fastest))
            self.dt *= max(k for k in (1, 2, 5) if k * self.dt * fastest < 0.03)
            if dt is not None:
                self.dt = float(positive().check("dt", dt))
                if self.dt * fastest > 1:
                    raise ValueError(f"dt={dt} is not allowed: it must be below {1 / fastest:.3g}")
        self.settings = {
            "method": method,
            "dt": self.dt,
            "start": None if self._start is None else self._start.tolist(),
            "passages": self.passages.tolist() or None,
        }
        self._S, self.batch_numbers = S, S + first.max()
        individuals = S * max(first.mean(), self._typical) if exact else 0
        self.working_bytes += 10 * individuals + 8 * S * (5 + len(self.passages))

    def start(self, generator: np.random.Generator, recording: bool) -> Replicate:
        n = generator.poisson(self._typical, self._S) if self._start is None else self._start
        if self.dt is not None:
            return Stepped(self, generator, n)
        if recording or self.matrix.size or self.passages.size:
            return Timed(self, generator, n, recording)
        return Fast(self, generator, n)
