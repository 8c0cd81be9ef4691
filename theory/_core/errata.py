"""The papers' misprints, each with a computation that shows it."""

import dataclasses
import importlib
import math
from collections.abc import Callable

from theory._core.parameters import choose
from theory._core.registry import MODELS


@dataclasses.dataclass(frozen=True)
class Discrepancy:
    """One quantity by the printed form, by the correct form, and by an independent route.

    ``Erratum.check`` returns it. It counts as true when the correct form agrees with the
    independent value and the printed form does not. Print it to see all three.

    Attributes
    ----------
    quantity : str
        What was computed, and at which parameters.
    printed : float
        Its value by the formula in the preprint.
    correct : float
        Its value by the formula that we derive.
    independent : float
        Its value by a route that uses neither formula.
    tolerance : float
        The relative difference that still counts as agreement (absolute, against zero).
    """

    quantity: str
    printed: float
    correct: float
    independent: float
    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        for name in ("printed", "correct", "independent"):
            object.__setattr__(self, name, float(getattr(self, name)))

    @property
    def difference(self) -> float:
        """The printed value minus the correct one."""
        return self.printed - self.correct

    def __bool__(self) -> bool:
        allowed = self.tolerance * (abs(self.independent) or 1)
        return (
            not math.isnan(self.printed)
            and abs(self.correct - self.independent) <= allowed
            and abs(self.printed - self.independent) > allowed
        )

    def __str__(self) -> str:
        return (
            f"{self.quantity}: printed {self.printed:.8g}, correct {self.correct:.8g}, "
            f"independently {self.independent:.8g}"
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Erratum:
    """A formula that differs, in the preprint text that we read, from what we derive.

    ``theory.errata`` returns a list of these.

    Attributes
    ----------
    source : str
        The paper, and the place in it.
    printed : str
        The form in the preprint, as plain text.
    correct : str
        The form that we derive, as plain text.
    """

    source: str
    printed: str
    correct: str
    _check: Callable[[], Discrepancy] = dataclasses.field(repr=False)

    def check(self) -> Discrepancy:
        """Compute one quantity by both forms and by an independent route.

        Use it to see for yourself which form is right, and how much the difference matters.

        Returns
        -------
        Discrepancy
            The three values. It counts as true if they bear the correction out.

        Examples
        --------
        >>> import theory
        >>> found = theory.errata("island")[0].check()
        >>> found.quantity
        'P(0) at S=30, K=100, mu=0.1, rho=0.05'
        >>> round(found.printed, 4), round(found.correct, 4), round(found.independent, 4)
        (0.0821, 0.0668, 0.0668)
        >>> bool(found)
        True
        """
        return self._check()


def errata(model: str | None = None) -> list[Erratum]:
    """List the papers' formulas that differ from what we derive.

    Look here when a result does not match the paper that you are reading.

    The entries concern the preprint texts, which we read as machine-extracted text. Some may be
    artefacts of that extraction, or be corrected in the published versions.

    Parameters
    ----------
    model : {"island", "random_lv", "time_averaged", "presence_absence"}, optional
        Only this model's paper. By default, all four.

    Returns
    -------
    list of Erratum
        Each has ``source``, ``printed``, ``correct`` and ``check()``.

    Examples
    --------
    >>> import theory
    >>> erratum = theory.errata("time_averaged")[1]
    >>> erratum.source
    'Kessler and Shnerb 2024, under Eq. 6'
    >>> erratum.printed, erratum.correct
    ('beta = -1 - 2 d/sigma^2', 'beta = 1 + 2 d/sigma^2')
    """
    names = MODELS if model is None else [choose("model", model, MODELS)]
    return [e for name in names for e in importlib.import_module(f"theory.{name}._errata").ERRATA]
