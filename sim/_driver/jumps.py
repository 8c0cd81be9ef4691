"""Reading the states of a jump process off a log of its events.

Stopping a kernel to look would discard a waiting time, and so change the rest of the path.
"""

import numpy as np

from sim._compile.jit import inline, kernel

TIME, SPECIES, CHANGE = range(3)


@inline
def note_jump(log: np.ndarray, event: int, time: float, species: int, change: int) -> None:
    """Write an event into `log`, unless that is empty because nothing is recorded."""
    if len(log):
        log[event, TIME], log[event, SPECIES], log[event, CHANGE] = time, species, change


@kernel
def _replay(state: np.ndarray, log: np.ndarray, times: np.ndarray, states: np.ndarray) -> None:
    event = 0
    for row in range(len(times)):
        while event < len(log) and log[event, TIME] <= times[row]:
            state[int(log[event, SPECIES])] += int(log[event, CHANGE])
            event += 1
        for species in range(len(state)):
            states[row, species] = state[species]


class JumpLog:
    """The events of a replicate's last advance, if it is `recording`."""

    def __init__(self, recording: bool) -> None:
        self._recording, self._rows, self._start = recording, np.empty((0, 3)), np.empty(0)
        self.count = 0

    def begin(self, state: np.ndarray, most: int) -> np.ndarray:
        """Return the rows for a kernel to fill; set `count` to the events that it made."""
        if self._recording:
            self._start = state.copy()
            if len(self._rows) < most:
                self._rows = np.empty((most, 3))
        return self._rows

    def states_at(self, times: np.ndarray) -> np.ndarray:
        """Return the states at these rising times since the advance began."""
        states = np.empty((len(times), len(self._start)), np.int64)
        _replay(self._start.astype(np.int64), self._rows[: self.count], times, states)
        return states
