"""Which computation serves which `method`."""

import functools

from theory._core.parameters import choose
from theory._distributions.base import Discrete
from theory._distributions.precise_tables import GUARD
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, check_dps, context
from theory.community._alike import independent_richness
from theory.community._master import MasterEquation
from theory.community._product import ProductClosure
from theory.island import _mean_field, _neutral
from theory.island._community import master_equation, product_closure
from theory.island._convolution import convolution
from theory.island._kummer import among
from theory.island._rates import Parameters, Rates

METHODS = ("product", "mean-field", "convolution", "mean-total", "exact")


def _route(model: Parameters, method: str, dps: int | None) -> str:
    """Return the method, or the exact law ("independent", "neutral") that it reduces to."""
    choose("method", method, METHODS)
    if dps is not None:
        check_dps(dps)
    joint = method in ("product", "exact")
    if model.rho == 0 or (model.S == 1 and (joint or method == "mean-field")):
        return "independent"
    if model.rho == 1 and joint:
        return "neutral"
    if dps is not None and (joint or method == "convolution"):
        raise RefusalError(
            f"method={method!r} has no closed form at rho={model.rho:g}, so it works in float64 "
            "only: leave dps out, or use method='mean-field' or 'mean-total'"
        )
    return method


@functools.lru_cache(maxsize=8)
def _joint(model: Parameters, method: str) -> ProductClosure | MasterEquation:
    if method == "exact":
        return master_equation(Rates.of(model))
    return product_closure(Rates.of(model))


@functools.lru_cache(maxsize=16)
def sad(model: Parameters, method: str, dps: int | None) -> Discrete[float | Precise]:
    """Return the SAD of a homogeneous model."""
    match _route(model, method, dps):
        case "independent" if dps is None:
            return among(Rates.of(model), 0).law()
        case "independent" if dps is not None:
            ctx = context(dps + GUARD)
            return among(Rates.of(model, ctx), 0).precise(ctx, dps)
        case "neutral":
            return _neutral.sad(model, dps)
        case "mean-field":
            return _mean_field.mean_field(model, dps)
        case "mean-total":
            return _mean_field.mean_total(model, dps)
        case "convolution":
            return convolution(Rates.of(model))
    return _joint(model, method).sad


def richness(model: Parameters, method: str, dps: int | None) -> Discrete[float | Precise]:
    """Return the law of the number of species present."""
    route = _route(model, method, dps)
    if route == "neutral":
        return _neutral.richness(model, dps)
    if route in ("product", "exact"):
        return _joint(model, method).richness()
    return independent_richness(functools.partial(sad, model, method), model.S, dps)


def total_variance(model: Parameters, method: str) -> float:
    """Return the variance of the number of individuals."""
    choose("method", method, ("product", "exact"))
    match _route(model, method, None):
        case "independent":
            return model.S * sad(model, method, None).var()
        case "neutral":
            return _neutral.total(Rates.of(model)).law().var()
    return _joint(model, method).total_variance()
