from ._driver.simulate import simulate as simulate
from ._runs.run import Run as Run
from ._runs.run import load as load

__all__ = [
    "Run",
    "load",
    "simulate",
]
