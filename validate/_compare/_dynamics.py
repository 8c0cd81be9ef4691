"""The rows in which a user's record contradicts the model's rates themselves.

Every sign that a run has not mixed assumes that the model made the run. These rows do not need
mixing, so they keep a grossly wrong simulator from passing for a slow one.
"""

from collections.abc import Iterator

from sim._runs.run import Run
from sim._trajectory.balance import Balance, imbalances, wrong_pace
from sim._trajectory.run import RecordedRun
from theory._core.model import Model
from theory._core.registry import counterpart
from validate._compare._rows import FAIL, Row
from validate.checks import Prediction


def _row(quantity: str, note: str, **cells: object) -> Row:
    claim = Prediction(quantity, "rates", lambda: cells["theory"], "", note=note)
    return Row(claim, {"quantity": quantity, "method": "rates", "note": note} | cells)


def _unbalanced(found: Balance) -> Row:
    note = (
        f"at the recorded states, the model's rates change the {found.quantity} by "
        f"{found.expected:.3g} per unit time, but the record does by {found.recorded:.2g}"
    )
    return _row(
        f"change of {found.quantity}",
        note,
        theory=found.expected,
        simulated=found.recorded,
        noise=found.noise,
        accuracy=found.bias,
        detects=found.noise + found.bias,
        verdict=FAIL,
    )


def dynamics(model: Model, run: Run) -> Iterator[Row]:
    """Yield a failing row for each contradiction, and a remark if only the clock is off."""
    if not isinstance(run, RecordedRun) or run._in_time or run.settings["doubts"]:
        return
    meter, first = counterpart("sim", model).METER(model), run._record(0)
    if meter.species not in (None, first.states.shape[1]):
        return
    if run._constant and meter.noisy and not meter.domain.integer and first.states.any():
        note = "the record comes to rest, which the model's noise never allows"
        yield _row("motion", note, theory="noisy", simulated="at rest", verdict=FAIL)
    elif run._timed:
        broken = list(imbalances(list(map(run._record, range(run.replicates))), meter))
        yield from map(_unbalanced, broken)
        if not broken and (pace := wrong_pace(first, meter)):
            note = (
                f"events come {pace:.2g} times as often as the rates say: "
                "check the waiting times and their unit"
            )
            yield _row("pace of events", note, theory=1.0, simulated=pace, verdict="")
