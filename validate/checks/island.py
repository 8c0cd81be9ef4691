"""The island model's theory against its simulation."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from theory.island import Island
from theory.island._community import Linear
from theory.island._rates import Rates
from theory.island._solutions import METHODS
from validate.checks import Prediction, Summary
from validate.checks.community import FEW, claims, measured_accuracy, overview

if TYPE_CHECKING:
    from sim._driver.options import Options
    from sim.island._run import IslandRun

PAPER = Island(S=30, K=100, mu=0.1, rho=0.5)


def accuracy(model: Island, quantity: str) -> float:
    """Return the product closure's stated KS distance; docs/island.md has the measurements."""
    if model.S == 1 or model._uniform().rho in (0, 1):
        return 0
    return measured_accuracy(model.S, quantity)


def budget(model: Island) -> "Options":
    """Return the default length of a run."""
    model.sad()
    return {"events": 10**8, "replicates": 2}


def predictions(model: Island, run: "IslandRun") -> Iterator[Prediction]:
    """Yield each method's SAD and richness, and the default's regime."""

    def stated(quantity: str) -> dict[str, float | None]:
        known = {"product": accuracy(model, quantity), "exact": 0}
        too_many = known["product"] and model.S > FEW
        return {m: known.get(m) for m in METHODS if not (m == "exact" and too_many)}

    return claims(model, Linear(Rates.of(model._uniform())), run, stated)


def summary(model: Island, method: str = "product") -> Summary:
    """Return the mean abundance, the mean richness, P(0), and the regime."""
    return overview(model, method)
