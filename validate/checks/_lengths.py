"""How long an ensemble should run and how large it can be, found by small pilot runs."""

import math
from numbers import Real
from typing import TYPE_CHECKING, cast

import numpy as np

import sim
from sim._driver.plan import MANY, SEVERAL
from sim._driver.scheme import round_step
from theory._core.parameters import positive, whole
from theory._core.registry import counterpart, options_of
from theory._numerics.errors import ConvergenceError
from validate.checks._in_time import ends_around

if TYPE_CHECKING:
    from sim._driver.options import Options
    from sim._frame import FrameRun
    from theory.birth_death import BirthDeath
    from theory.diffusion import Diffusion

# The events, or steps, of a whole check and of one pilot.
WORK, PILOT_WORK = 4e7, 4e5
MOST_REPLICATES, RECORDED, MOST_RECORDED = 10_000, 400, 2e7
# The events in one replicate at which to stop waiting for absorption; and with none to wait for.
LONGEST, BRIEF = 4e4, 300
# On a side with no absorbing end, a pilot is followed until one replicate has gone so many
# times further than its start, or than its first spread.
GROWTH = 100
# A fixed seed, so that the length depends on the model alone.
_QUIET: "Options" = {"rng": 0, "progress": False}


def _pilots(model: "BirthDeath | Diffusion", own: "Options", until: float) -> tuple[float, float]:
    """Lengthen a pilot up to the time `until`; return a time, and a replicate's events by then.

    Without such a limit, the time is one by which all are absorbed, if that is affordable.
    """
    scheme = counterpart("sim", model).simulator(model, **own)
    start = scheme.settings["start"]
    ends = ends_around(model, start)
    open_sides = {-1, 1} - {int(np.sign(end - start)) for end in ends}
    free, longest = until == math.inf, LONGEST if ends or until < math.inf else BRIEF
    time, factor, cost, scale = scheme.moment() / 2, 2.0, 0.0, 0.0
    for _ in range(8 if longest == BRIEF else 60):
        trial = min(time * factor, until)
        count = int(min(max(PILOT_WORK / (cost or 200), MANY + 1), MOST_REPLICATES))
        size: Options = {"time": trial, "burn_in": 0, "replicates": count}
        try:
            pilot = cast("FrameRun", sim.simulate(model, **own | size | _QUIET))
        except ConvergenceError:
            if not cost:
                raise
            break
        fates, before = pilot.absorption(), cost
        time, cost = trial, max(pilot.events / count, 1)
        if not fates.censored.any():
            # The longest of many lives is a few times the longest of a few.
            return 4 * time if free else until, cost
        scale = scale or max(abs(start), float(fates.place.std()))
        grown = free and any(
            (side * (fates.place - start)).max() > GROWTH * scale for side in open_sides
        )
        if time == until or cost > longest or grown:
            break
        # The cost of exponential growth is squared when the time is doubled.
        steepness = math.log(cost / before) / math.log(factor) if before else 1
        factor = 1 + 1 / max(steepness, 1 / 2)
    return (time, cost) if free else (until, cost * until / time)


def ensemble_options(model: "BirthDeath | Diffusion", given: "Options", least: int) -> "Options":
    """Return the arguments of an ensemble of a second or two, with at `least` so many replicates.

    Those that are `given` are taken into account, and may be left out.
    """
    options: Options = {"burn_in": 0}
    if events := given.get("events"):
        count = WORK / whole().check("events", events)
        return options | {"replicates": int(min(max(count, SEVERAL), 1000))}
    known = options_of(counterpart("sim", model).simulator)
    own = cast("Options", {k: v for k, v in given.items() if k in known})
    time, cost = given.get("time"), 1.0
    if time is None:
        time, cost = _pilots(model, own, math.inf)
        record = round_step(time / RECORDED)
        time = float(f"{record * math.ceil(time / record):.12g}")
    else:
        time = positive().check("time", time)
        record = time / RECORDED
        if given.get("replicates") is None:
            cost = _pilots(model, own, time)[1]
    asked = given.get("record")
    columns = time / asked if isinstance(asked, Real) and asked > 0 and asked is not True else 1000
    count = max(min(WORK / cost, MOST_RECORDED / columns, MOST_REPLICATES), least)
    options |= {"time": time, "replicates": int(float(f"{count:.2g}"))}
    # A very large ensemble keeps fewer times.
    many = given.get("replicates")
    if isinstance(many, Real) and many * time / record > MOST_RECORDED:
        record = time / 16
    return options | {"record": record}
