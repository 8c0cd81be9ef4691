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

    It is true when the correct form agrees with the independent value and the printed form
    does not.

    Attributes
    ----------
    quantity : str
        What was computed, and at which parameters.
    printed, correct, independent : float
        The three values.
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

    Attributes
    ----------
    source : str
        The paper, and the place in it.
    printed, correct : str
        The two forms.
    """

    source: str
    printed: str
    correct: str
    _check: Callable[[], Discrepancy] = dataclasses.field(repr=False)

    def check(self) -> Discrepancy:
        """Compute one quantity by both forms and by an independent route."""
        return self._check()


def errata(model: str | None = None) -> list[Erratum]:
    """List the formulas that differ from what we derive.

    They concern the preprint texts, which we read as machine-extracted text. Some may be
    artefacts of that extraction, or be corrected in the published versions.

    Parameters
    ----------
    model : {"island", "random_lv", "time_averaged", "presence_absence"}, optional
        Only this model's paper.

    Returns
    -------
    list of Erratum
        Each has ``source``, ``printed``, ``correct`` and ``check()``.
    """
    names = MODELS if model is None else [choose("model", model, MODELS)]
    return [e for name in names for e in importlib.import_module(f"theory.{name}._errata").ERRATA]
