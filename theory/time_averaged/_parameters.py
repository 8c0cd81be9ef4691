"""The model's parameters, which is all that its solvers need of it."""

import dataclasses

from theory._core.model import Model
from theory._core.parameters import non_negative, parameter, positive, whole


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Parameters(Model):
    """The fields of `TimeAveragedNeutral`, which describes them."""

    _name = "time_averaged"

    S: int = parameter(whole(1, (50, 2000)), "number of species")
    K: float = parameter(positive((1e5, 1e7)), "carrying capacity of the community")
    mu: float = parameter(non_negative((0.1, 1)), "immigration rate of each species")
    sigma_e: float = parameter(non_negative((0.01, 0.1)), "environmental noise")
    tau: float = parameter(non_negative((0, 8)), "correlation time of the environment", 0.0)
    sigma_d: float = parameter(non_negative((0, 1)), "demographic noise", 0.0)
