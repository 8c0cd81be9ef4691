"""A diffusion's law at a time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from theory._distributions.base import plain, pointwise
from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.panels import LEFT, RIGHT, SLOPE, WEIGHTS, locate, nodes
from theory._numerics.types import Floats
from theory.diffusion._ends import Range, Tail
from theory.diffusion._panel_law import PanelLaw, falling
from theory.diffusion._spectrum import Spectrum
from theory.diffusion._start import Start
from theory.diffusion._transition import Table, Transition

# No law with a larger error is returned.
WORST = 1e-6


class LawInTime(PanelLaw):
    """The law of a diffusion at one time, as `Diffusion.at` returns it.

    It is a `Continuous` law that may have atoms: single points that hold probability, as zero
    holds the paths that have died out. `cdf`, `sf`, `ppf`, `rvs`, `mean`, `var` and `modes` include
    the atoms, and `pdf` is the density of the rest. `pdf` is zero where it is smaller than its own
    error; `logpdf` goes on into those tails.

    Attributes
    ----------
    atoms : dict
        The mass that each absorbing end holds, by its position.
    accuracy : float
        A bound on the error of `cdf`, from two independent routes to it. It is at most 1e-6.
    """

    accuracy: float
    _transition: Transition | None = None
    # Both ends, for a law that has a transition.
    _tails: tuple[Tail, ...] = ()

    @property
    def atoms(self) -> dict[float, float]:
        """A dict of the mass that each absorbing end holds, by its position.

        It also has any mass that has not left its starting point, as at the time zero.
        """
        return dict(self._atoms)

    def _stating(self, accuracy: float, error: np.ndarray) -> "LawInTime":
        """Keep the accuracy, rounded up, and each panel's error in the units of its shape."""
        if not accuracy <= WORST:
            raise ConvergenceError(
                f"the law in time is known only to {accuracy:.0e} here, and {WORST:g} is needed: "
                "it is too narrow beside its position for float64, so shift or rescale the variable"
            )
        unit = 10.0 ** math.floor(math.log10(accuracy)) if accuracy else 1
        self.accuracy, self._error = float(f"{math.ceil(accuracy / unit) * unit:.0e}"), error
        return self

    def _log_error(self, u: np.ndarray) -> np.ndarray:
        """Return ln of the density's error relative to itself."""
        near = np.nan_to_num(u).clip(*self._edges[[0, -1]])
        k = locate(self._edges, near)[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = np.log(self._error[k]) + self._scale[k] - self._log_in_u(near)
        beyond = (self._cut[0] & (u < near)) | (self._cut[1] & (u > near))
        return np.where(beyond | np.isnan(relative), np.inf, relative)

    @pointwise
    def pdf(self, x: ArrayLike) -> Floats:
        """Return the density of what no end has absorbed.

        Its integral is one less the mass of the `atoms`.

        Parameters
        ----------
        x : float or array_like
            The positions at which to take it.

        Returns
        -------
        float or ndarray
            The density, in the shape of `x`. It is zero where it is smaller than its own error;
            `logpdf` goes on there.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x", positive=True)
        >>> round(theory.Diffusion(0, 2 * x, x).at(1, start=1).pdf(1), 6)
        0.215269
        """
        u, log = self._tabulated(x)
        return self._exp(np.where(self._log_error(u) < 0, log, -np.inf))

    @pointwise
    def logpdf(self, x: ArrayLike) -> Floats:
        """Return the natural logarithm of the density of what no end has absorbed.

        It goes on into the far tails, where `pdf` gives zero. Those are computed anew, which takes
        longer.

        Parameters
        ----------
        x : float or array_like
            The positions at which to take it.

        Returns
        -------
        float or ndarray
            The logarithm, in the shape of `x`.

        Raises
        ------
        RefusalError
            If the density is too small even for this to resolve.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x", positive=True)
        >>> law = theory.Diffusion(0, 2 * x, x).at(1, start=1)
        >>> law.pdf(200), round(law.logpdf(200), 2)
        (0.0, -177.97)
        """
        u, log = self._tabulated(x)
        error = self._log_error(u)
        faint = np.isfinite(u) & (error > math.log(1e-7))
        if self._transition is not None and faint.any():
            points, which = np.unique(u[faint], return_inverse=True)
            found = self._transition.far_log_density(points) - self._stretch.log_jacobian(points)
            if np.isnan(found[which][error[faint] > math.log(1e-4)]).any():
                raise RefusalError(
                    "the density is too small there to be resolved: pdf gives about 0"
                )
            log[faint] = np.where(np.isnan(found[which]), log[faint], found[which])
        return plain(log)

    def _natural(self, side: int) -> bool:
        """Tell whether an end is natural, so that the law has no power tail there."""
        return self._tails[side].kind == "natural"

    def _diverges(self, side: int, order: int) -> bool:
        """Tell whether a moment is infinite because of an entrance at infinity.

        From the first instant the law has the speed density's tail there, if too faint to show.
        """
        tail = self._tails[side]
        return tail.kind == "entrance" and tail.steady and tail.speed_rate <= order + 1e-9

    def _outweighed(self, side: int, order: int, good: np.ndarray, last: int) -> bool:
        """Tell whether a law that has sunk towards the other end has its moment beyond a panel.

        This is judged in logarithms, since x may have rounded to that end wherever there is mass.
        """
        if not self._natural(1 - side) or math.isinf(self._tails[1 - side].position):
            return False
        with np.errstate(divide="ignore"):
            log = np.log(np.abs(self._shape)) + order * (2 * side - 1) * nodes(self._edges)
        return bool(log[last].min() > log[good].max() + math.log(WORST))

    def _noise(self) -> np.ndarray:
        return self._error

    def _far_moment(
        self, side: int, panel: int, order: int, centre: float, size: float
    ) -> float | None:
        """Return the part of a moment beyond a panel, by marching out; None if that fails."""
        assert self._transition is not None
        outward, edge = 2 * side - 1, RIGHT if side else LEFT
        u, half, total = self._edges[panel + side], self._half[panel], 0.0
        log, before = np.log(self._shape[panel]), math.inf
        for _ in range(80):
            rate = -outward * float((log - log[0]) @ SLOPE @ edge) / half
            half = min(2 * half, 10 / max(rate, 1))
            points = nodes(np.sort([u, u + 2 * outward * half]))[0]
            if np.isnan(log := self._transition.far_log_density(points)).any():
                break
            values, u = self._weighted(points, log, order, centre), u + 2 * outward * half
            total += float(values @ WEIGHTS * half)
            last, rate = values @ edge, -outward * float((log - log[0]) @ SLOPE @ edge) / half
            if rate > order and abs(last) / (rate - order) < 1e-12 * (size + abs(total)):
                return total
            if not self._natural(side) and abs(rate - before) < 1e-7:
                return total + (last / (rate - order) if rate > order + 1e-6 else last * math.inf)
            before = rate
        return None

    def _panel_moments(self, order: int, centre: float) -> np.ndarray:
        parts = super()._panel_moments(order, centre)
        good = np.flatnonzero(self._shape.min(axis=1) > 1e8 * self._error)
        known = np.flatnonzero(self._shape.max(axis=1) > 30 * self._error)
        if self._transition is None or not good.size:
            return parts
        name = "mean" if order == 1 else "variance"
        size = float(np.abs(parts[good[0] + 1 : good[-1] + 2]).sum())
        weights = np.abs(self._weighted(nodes(self._edges), self._scale[:, None], order, centre))
        doubts = np.pad(
            np.where(self._error > 0, weights.max(axis=1), 0) * self._error * self._half, 1
        )
        for side in np.flatnonzero(np.isinf([self._stretch.low, self._stretch.high])).tolist():
            if self._diverges(side, order):
                parts[-side] = (2 * side - 1) ** order * math.inf
                continue
            if self._natural(side) and self._transition.start_is_heavy(side, order):
                raise RefusalError(f"the start's tail is too heavy for the law's {name}")
            # Views that run outward, from the last panel that is known well.
            panel, last = int(good[-side]), int(known[-side])
            outer = slice(panel + 1, None, 2 * side - 1)
            tail, count = parts[outer], abs(last - panel) + 1
            if count == len(tail) - 1 and not self._cut[side] and panel == last:
                continue
            tail[count:] = 0
            k = np.abs(self._shape[last]).argmin()
            doubt = (
                doubts[outer][:count].sum()
                + abs(self._shape[last, k]) * weights[last, k] * self._half[last]
            )
            if self._outweighed(side, order, good, last):
                doubt = math.inf
            if doubt > 1e-9 * size:
                far = self._far_moment(side, panel, order, centre, size)
                if far is not None:
                    tail[1:-1], tail[-1] = 0, far
                elif doubt > WORST * size:
                    raise RefusalError(
                        f"the law's {name} rests on values too rare "
                        "to resolve; formulas() has it where the drift is linear"
                    )
        return parts


def _at_once(whole: Range, start: Start, atoms: dict[float, float]) -> LawInTime:
    """Return the first law itself."""
    stretch = whole.coefficients.stretch
    edges = start.edges if start.edges.size else np.array([0.0, 1.0])
    lumps = {float(stretch.x(u)): mass for u, mass in start.lumps.items() if mass > 0}
    none = np.zeros(len(edges) - 1)
    law = LawInTime(stretch, edges, start.at_nodes(edges), none, (math.inf,) * 2, lumps | atoms)
    return law._stating(start.accuracy + 1e-10 * bool(start.edges.size), none)


def _from_table(whole: Range, table: Table, atoms: dict[float, float]) -> LawInTime:
    known = table.density.max(axis=1) > table.error
    shape = table.density * known[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = falling(whole, table.mesh, np.log(np.where(shape > table.error[:, None], shape, 0)))
    low, high = (
        rate if rate > 0 and not cut else math.inf
        for rate, cut in zip(rates, table.mesh.cut, strict=True)
    )
    scale = np.full(len(shape), table.log_unit)
    law = LawInTime(whole.coefficients.stretch, table.mesh.edges, shape, scale, (low, high), atoms)
    law._cut = table.mesh.cut
    return law


def law_at(whole: Range, t: float, start: Start) -> LawInTime:
    """Return the law at time t."""
    whole.require_no_explosion()
    whole = whole.holding(start.atoms)
    tails = [bound.tail for bound in whole.bounds if bound.tail is not None]
    atoms = {
        tail.position: 0.0 for tail, bound in zip(tails, whole.bounds, strict=True) if bound.absorbs
    }
    # A path that starts at a natural end never leaves it either.
    still = {*atoms, *(tail.position for tail in tails if tail.kind == "natural")}
    masses = dict(start.lumps)
    for x, mass in start.atoms.items():
        if x in still or not t:
            atoms[x] = mass
        else:
            u = whole.place("start", x)
            masses[u] = masses.get(u, 0) + mass
    if not t or not (masses or start.edges.size):
        return _at_once(whole, start, atoms)
    transition = Transition(whole, t, start, masses)
    table = transition.table()
    law, accuracy = _from_table(whole, table, {}), table.accuracy + start.accuracy
    outer = law._below[0], law._above[-1]
    for side, beyond in enumerate((table.below[0], table.above[-1])):
        tail = tails[side]
        if whole.bounds[side].absorbs:
            atoms[tail.position] += max(float(beyond), 0)
            accuracy += outer[side]
        elif abs(beyond - outer[side]) > WORST / 10 or (tail.kind == "natural" and beyond > 1e-11):
            raise RefusalError(
                f"by t={t:g} the law has gone too far towards {tail.position:g} for float64: "
                "ask at a shorter time, or model the variable's logarithm"
            )
        else:
            accuracy += abs(beyond - outer[side])
    accuracy += abs(law._below[-1] + sum(atoms.values()) - 1)
    if law._below[-1] < 1e-3:
        table = _of_survivors(whole, t, transition, table)
    law = _from_table(whole, table, {x: min(mass, 1.0) for x, mass in atoms.items()})
    law._transition, law._tails = transition, tuple(tails)
    return law._stating(3 * accuracy + 1e-11, table.error)


def _of_survivors(whole: Range, t: float, transition: Transition, table: Table) -> Table:
    """Return a table that keeps the digits of the few paths left, where one can be had."""
    try:
        rate = Spectrum(whole).rate(0, budget=4000)[0]
        better = transition.table(rate) if 7 < rate * t < 700 else table
    except (RefusalError, ConvergenceError):
        return table
    return better if better.accuracy * math.exp(better.log_unit) < table.accuracy else table
