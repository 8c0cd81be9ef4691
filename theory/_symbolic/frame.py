"""What a user's models of one variable share: a mean that may be self-consistent."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np
import sympy as sp

from theory._core.parameters import Domain
from theory._numerics.errors import RefusalError
from theory._numerics.fixed_points import fixed_points
from theory._numerics.precision import Precise, check_dps, context, export, to_mp
from theory._numerics.roots import refine
from theory._numerics.types import Mpf, Real
from theory._symbolic.written import Written


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Frame(Written):
    """Expressions in one variable.

    A subclass has the field `mean`, and lists in `_shown` two rates and the variable first.
    """

    @property
    def _variable(self) -> sp.Symbol:
        return getattr(self, self._shown[2])

    @property
    def _mean(self) -> sp.Symbol | None:
        return self._parts()["mean"]

    def _states(self) -> tuple[sp.Symbol, ...]:
        return (self._variable,) if self._mean is None else (self._variable, self._mean)

    def _check_symbols(self) -> None:
        if not isinstance(self._variable, sp.Symbol):
            raise ValueError(
                f"{self._shown[2]}={self._variable!r} is not allowed: it must be a SymPy symbol"
            )
        if self._mean is not None and (
            not isinstance(self._mean, sp.Symbol) or self._mean == self._variable
        ):
            raise ValueError(f"mean={self._mean!r} is not allowed: it must be a symbol of its own")
        self._check_distinct()

    def _check_names(self, names: Iterable[str]) -> None:
        if self._mean is not None and self._mean.name in (names := list(names)):
            raise ValueError(f"{self._mean} is the model's own mean: it is solved for, not given")
        super()._check_names(names)

    def _held(self, mean: Real | None) -> dict[sp.Symbol, Real]:
        """Return the value of the mean's symbol, if there is one."""
        return {} if self._mean is None or mean is None else {self._mean: mean}

    def _law_at(self, mean: Real | None, dps: int | None) -> Any:
        """Return the stationary law with the mean's symbol held at `mean`."""
        raise NotImplementedError

    def _trial_means(self) -> np.ndarray:
        """Return where to look for a self-consistent mean."""
        raise NotImplementedError

    def _mean_at(self, mean: float) -> float:
        return float(self._law_at(mean, None).mean())

    @overload
    def means(self, dps: None = None) -> list[float]: ...
    @overload
    def means(self, dps: int) -> list[Precise]: ...
    def means(self, dps: int | None = None) -> Sequence[Real]:
        """Return the self-consistent values of the model's own mean.

        In a model built with ``mean=symbol``, the rates depend on the mean, and the mean depends on
        the rates. A value is self-consistent if, put into the rates, it gives a stationary law
        with that same mean. There may be several.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, for mpmath numbers. By default the results are floats.

        Returns
        -------
        list of float or mpmath.mpf
            Every such value that a scan finds, in increasing order. A chain is scanned from 1e-30
            to 1e7, and a diffusion across its support. A position in this list is the
            ``solution`` that `sad` takes.

        Raises
        ------
        ValueError
            If the model was built without ``mean=``, or a symbol has no value.

        Examples
        --------
        Immigration falls as the mean rises, so the mean solves ``m = 6/(1 + m)``:

        >>> import sympy as sp
        >>> import theory
        >>> n, m = sp.symbols("n m")
        >>> chain = theory.BirthDeath(6 / (1 + m), n, n, mean=m)
        >>> [round(value, 10) for value in chain.means()]
        [2.0]
        """
        self._require_values()
        if self._mean is None:
            raise ValueError("this model has no self-consistent mean: build it with mean=symbol")
        return [m if dps is None else self._polished(m, check_dps(dps)) for m in self._roots]

    @functools.cached_property
    def _roots(self) -> list[float]:
        return fixed_points(self._mean_at, self._trial_means())

    def _polished(self, mean: float, dps: int) -> Precise:
        """Refine a float64 solution to `dps` digits."""
        ctx = context(dps + 15)

        def excess(x: Mpf) -> Mpf:
            return to_mp(ctx, self._law_at(x, dps + 12).mean()) - x

        found = refine(ctx, excess, mean, "the self-consistent mean", spare=13, unit=not mean)
        return export(found, dps)

    def _solved_mean(self, solution: int | None, dps: int | None) -> Real | None:
        self._require_values()
        if self._mean is None:
            if solution is not None:
                raise ValueError("solution applies only to a model built with mean=symbol")
            return None
        roots = self.means()
        if not roots:
            low, high = self._trial_means()[[0, -1]]
            raise ValueError(
                f"no value of {self._mean} from {low:.3g} to {high:.3g} is self-consistent: the "
                "population may die out, or grow without bound"
            )
        if len(roots) > 1 and solution is None:
            raise RefusalError(
                f"there are {len(roots)} self-consistent solutions, with {self._mean} = "
                f"{', '.join(f'{m:.6g}' for m in roots)}: "
                f"choose one with solution=0 to {len(roots) - 1}"
            )
        root = roots[Domain(0, len(roots) - 1, integer=True).check("solution", solution or 0)]
        return root if dps is None else self._polished(root, dps + 10)
