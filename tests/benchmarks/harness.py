"""What the benchmarks share. Each module beside this one has `measure()`, yielding `Figure`s."""

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str = "x"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self):
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )

    def __str__(self):
        target = ""
        if self.at_least is not None or self.at_most is not None:
            bound = f">= {self.at_least:g}" if self.at_most is None else f"<= {self.at_most:g}"
            target = f"{bound} {'met' if self.met else 'MISSED'}"
        return f"{self.name:<66} {self.value:>9.4g} {self.unit:<5} {target:<15} {self.detail}"


def seconds(work, repeats=3):
    """The shortest wall time of `work()`; other load on the machine only adds time."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best
