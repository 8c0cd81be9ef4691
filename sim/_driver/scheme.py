"""What a model's module gives the driver.

``sim.<name>`` has ``simulator(model, **options) -> Simulator``, and ``RUN``, its `Run` class.
Its ``METER`` is for users' records: see `sim._trajectory.meter`.
"""

import abc
import math
from collections.abc import Sized
from typing import Any

import numpy as np

from theory._numerics.types import Floats

Sums = dict[str, Floats]


def round_step(longest: float) -> float:
    """Return the longest step up to `longest` that is 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(longest))
    # Just short of a power of ten, the logarithm rounds up to it.
    return max((k * decade for k in (2, 5) if k * decade <= longest), default=decade)


def check_start(start: Sized, S: int, what: str = "abundances") -> None:
    """Refuse an initial state that does not have one entry for each species."""
    if len(start) != S:
        raise ValueError(f"start has {len(start)} {what}: it must have S={S}")


class Replicate(abc.ABC):
    """One copy of the process, with its own random stream."""

    # Whether the path is the same wherever `advance` stops. The driver then stops it to record.
    pauses_freely = False
    # Set by `advance` once the state can never change again. The driver then ends the replicate.
    absorbed = False

    @abc.abstractmethod
    def advance(self, events: float, time: float) -> tuple[int, float]:
        """Run until either limit is met, and return the events and the time that passed.

        Either limit may be infinite. It returns early, after about 50 ms of work, so that the
        caller can be interrupted; where it stops depends on the state alone, never on a clock.
        A simulator with a fixed step gets only a limit on events, which are its steps.
        """

    @abc.abstractmethod
    def harvest(self) -> Sums:
        """Return the sums gathered since the last call, and start them afresh.

        They are numbers or arrays that add up over batches; arrays may grow between calls. The
        driver adds "time" and "events" itself.
        """

    @abc.abstractmethod
    def state(self) -> np.ndarray:
        """Return a copy of the present abundances."""

    def states_at(self, offsets: np.ndarray) -> np.ndarray:
        """Return the states at these times, or steps, after the start of the last `advance`.

        Only a replicate that was started for recording is asked. One that pauses freely is
        asked only for its present state; any other must override this.
        """
        return self.state()[None]

    def extras(self) -> dict[str, np.ndarray]:
        """Return what else the run should keep of this replicate, such as its drawn traits."""
        return {}


class Simulator(abc.ABC):
    """A scheme for one model, with its options resolved."""

    # The options, as JSON values; the run stores them.
    settings: dict[str, Any]
    # The length of a step, or None for a process that jumps in continuous time.
    dt: float | None = None
    # About how many events a jump process makes per unit of time.
    rate: float = 1.0
    default_replicates: int = 1
    # About how many numbers a batch's sums hold, and how much memory a running replicate takes.
    batch_numbers: float = 1
    working_bytes: float = 1e6
    # Whether a trial was absorbed or ran away, so that there is no stationary state to wait for.
    transient = False
    # Whether it is an `EnsembleSimulator` that can run this model's replicates in groups.
    groups = False

    def early_risk(self) -> float:
        """Return the chance that a replicate is absorbed soon after its start, if that is known."""
        return 0.0

    def prepare(self, time: float, grouped: bool) -> None:  # noqa: B027
        """Settle what depends on the length of an ensemble or a transient run, such as its step."""

    @abc.abstractmethod
    def start(self, generator: np.random.Generator, recording: bool) -> Replicate:
        """Return a new replicate. It is called from worker threads."""
