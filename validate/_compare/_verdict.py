"""What the rows of a comparison add up to."""

import math
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from sim._driver.plan import MAX_EVENTS, MAX_REPLICATES
from sim._runs.estimates import multiplier
from validate._compare._rows import FAIL, PASS, WEAK, Row

if TYPE_CHECKING:
    from sim._runs.run import Run

Verdict = Literal["passed", "failed", "inconclusive"]
NONE_WOULD = "No longer run would settle it"


class Outcome(NamedTuple):
    """A verdict, the reason for it, and how many times more simulation an open one needs."""

    verdict: Verdict
    reason: str
    longer: float = 1.0


def _rounded(number: float) -> float:
    """Round up to one digit, which is all that these estimates have."""
    unit = 10.0 ** math.floor(math.log10(number))
    return math.ceil(number / unit - 1e-9) * unit


def _open(why: str, run: "Run", factor: float, *, replicates: bool = False) -> Outcome:
    """Return an inconclusive outcome that `factor` times the length, or the replicates, settles."""
    if math.isnan(factor):
        advice = "Nothing tells how long a run would settle it: try a hundred times the length"
        return Outcome("inconclusive", f"{why}. {advice}.", 100.0)
    if factor == math.inf:
        return Outcome("inconclusive", f"{why}. {NONE_WOULD}.", factor)
    factor = _rounded(max(factor, 2))
    if replicates:
        needed, most, unit = run.replicates * factor, MAX_REPLICATES, "replicates"
        advice = f"About replicates={_rounded(needed):.0f} should settle it"
    else:
        needed, most, unit = run.events / run.replicates * factor, MAX_EVENTS, "events"
        advice = f"A run about {factor:g} times as long should settle it"
        for name in ("events", "time"):
            if length := run.settings.get(name):
                advice += f": {name}={_rounded(length * factor):g}"
    if needed > most:
        advice = f"{NONE_WOULD}: it would take about {_rounded(needed):g} {unit}"
        factor = math.inf
    return Outcome("inconclusive", f"{why}. {advice}.", factor)


def _is_law(row: Row) -> bool:
    return row.law is not None


def _gap(row: Row) -> str:
    if _is_law(row):
        return f"{row.name} is off by KS {row.distance:.2g}, where {row.tolerance:.2g} is allowed"
    theory, simulated = row.cells["theory"], row.cells["simulated"]
    return f"{row.name} is {theory:.4g} against {simulated:.4g} +/- {row.tolerance:.2g}"


def _power(row: Row) -> str:
    return f"{'KS ' * _is_law(row)}{row.tolerance:.2g} in {row.name}"


def _shortfall(row: Row) -> float:
    """Return how many times more simulation would let a weak row count, with room to spare."""
    room = row.limit - row.accuracy
    if not (room > 0 and row.claim.counts):
        return math.inf
    return max(2 * (row.noise / room) ** 2, row.longer)


def _more_draws(factor: float, count: int) -> float:
    """Lower a factor in replicates by what is gained as their error itself becomes better known."""
    if count < 2:
        return factor
    counts = np.geomspace(count, count * max(factor, 1), 100)
    gain = counts / count * (multiplier(count) / np.vectorize(multiplier)(counts)) ** 2
    # The error of a few replicates may well be half of the true one.
    return float(np.interp(factor * (1 + 8 / count), gain, counts / count))


def _without_power(rows: list[Row], run: "Run") -> Outcome:
    weak = [row for row in rows if row.verdict == WEAK and row.claim.counts and row.limit]
    best = min(weak, key=lambda row: (_shortfall(row), row.tolerance / row.limit), default=None)
    if best is not None and _shortfall(best) < math.inf:
        why = f"No check could have failed: the sharpest allows {_power(best)}"
        if run._quenched and best.claim.risk is None:
            return _open(why, run, _more_draws(_shortfall(best), run.replicates), replicates=True)
        return _open(why, run, _shortfall(best), replicates=best.claim.risk is not None)
    waiting = [row.claim for row in rows if row.claim.longer]
    if waiting:
        claim = min(waiting, key=lambda claim: claim.longer)
        return _open(f"The run is too short for a check: {claim.note}", run, claim.longer)
    if best is not None:
        why = f"No check could have failed: the sharpest allows {_power(best)}"
        return _open(f"{why}, of which {best.accuracy:.2g} is theory's own error", run, math.inf)
    return _open("No method states an accuracy here that a run could refute", run, math.inf)


def decide(rows: list[Row], signs: list[str], faults: list[str], run: "Run") -> Outcome:
    """Return the outcome.

    A run with `signs` of not mixing neither confirms nor refutes, unless it has `faults`, which
    show that the model did not make it.
    """
    if signs and not faults:
        factors = [getattr(sign, "longer", math.nan) for sign in signs]
        factor = max((f for f in factors if not math.isnan(f)), default=math.nan)
        # A run that has only just mixed may still be too short for any check to count.
        sharp = min(map(_shortfall, rows), default=math.inf)
        if sharp < math.inf and factor < sharp and not run._quenched:
            factor = sharp
        trouble = "cannot be judged" if factor == math.inf else "has not mixed"
        return _open(f"The run {trouble}: {'; '.join(signs)}", run, factor)
    causes = [f"{fault[0].upper()}{fault[1:]}." for fault in faults[:1]]
    if failed := [row for row in rows if row.verdict == FAIL]:
        worst = max(failed, key=lambda row: (_is_law(row), row.distance / (row.tolerance or 1e-99)))
        others = f"; {len(failed)} rows fail in all" * (len(failed) > 1)
        return Outcome("failed", " ".join([f"The {_gap(worst)}{others}.", *causes]))
    if causes:
        return Outcome("failed", causes[0])
    if passed := [row for row in rows if row.verdict == PASS]:
        best = min(passed, key=lambda row: (not _is_law(row), row.tolerance / row.limit))
        return Outcome("passed", f"The run would have caught a discrepancy of {_power(best)}.")
    return _without_power(rows, run)
