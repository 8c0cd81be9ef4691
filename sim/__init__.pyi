from ._driver.simulate import simulate as simulate
from ._runs.run import Run as Run
from ._runs.run import load as load
from ._trajectory.build import from_trajectory as from_trajectory

__version__: str

__all__ = [
    "Run",
    "from_trajectory",
    "load",
    "simulate",
]
