"""The keyword arguments of `sim.simulate`, for editors and type checkers."""

from typing import Literal, TypedDict

from numpy.typing import ArrayLike

from theory._core.parameters import Seed


class Options(TypedDict, total=False):
    """The driver's arguments, then those that some models' simulators take."""

    events: float | None
    time: float | None
    burn_in: float | None
    replicates: int | None
    threads: int | None
    record: bool | float | None
    rng: Seed
    progress: bool | None

    method: str
    convention: str
    dt: float | Literal["longest"] | None
    start: ArrayLike | None
    passages: ArrayLike | None
