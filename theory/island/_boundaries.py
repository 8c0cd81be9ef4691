"""Each boundary between regimes, as a function of the model that changes sign there."""

import numpy as np

from theory._core.parameters import choose
from theory._numerics.errors import RefusalError
from theory.community._regimes import classify
from theory.island._kummer import among
from theory.island._rates import Parameters, Rates
from theory.island._solutions import sad

NAMES = (
    "immigration",
    "discriminant",
    "zero-root",
    "rare-biosphere",
    "multimodal",
    "full-coexistence",
    "exclusion",
)


def margin(model: Parameters, name: str, method: str | None) -> float:
    """Return a number that is zero on the boundary `name`."""
    choose("name", name, NAMES)
    if name in ("discriminant", "zero-root"):
        if method not in (None, "mean-field"):
            raise RefusalError(f"the {name} boundary belongs to method='mean-field' alone")
        if name == "zero-root":
            return float(model.mu - model.r_plus)
        chain = among(Rates.of(model), (model.S - 1) * sad(model, "mean-field", None).mean())
        return float(chain.discriminant())
    law = sad(model, str(method or "product"), None)
    if name == "immigration":
        return float(law.logpmf(1) - law.logpmf(0))
    if name == "rare-biosphere":
        return float(np.diff(law.logpmf(np.arange(min(law._extent(), 3_000_000)))).max())
    if name == "multimodal":
        return 1.0 if classify(law, model.S).modality == "IV" else -1.0
    if name == "full-coexistence":
        return float(model.S * law.pmf(0) - 0.5)
    return float(model.S * law.sf(0) - 1.5)
