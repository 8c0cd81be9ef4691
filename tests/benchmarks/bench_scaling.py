"""Time and peak memory of the island model at ten times the usual S, K and run length."""

import json

from tests.benchmarks.harness import Figure
from tests.processes import output

CODE = """
import json, time, tracemalloc, sim, theory
from theory.island import _solutions
m = theory.Island(S={S}, K={K}, mu=0.1, rho=0.5)
sim.simulate(m, events=100), m.subs(mu=1).sad()
def theory_alone():
    _solutions.sad.cache_clear(), _solutions._joint.cache_clear(), m.sad()
results = []
for work in (lambda: sim.simulate(m, events={events}, rng=1), theory_alone):
    times = []
    for _ in range(2):
        start = time.perf_counter(); work(); times.append(time.perf_counter() - start)
    tracemalloc.start(); work()
    results.append([min(times), tracemalloc.get_traced_memory()[1] / 1e6])
    tracemalloc.stop()
print(json.dumps(results))
"""


def measure():
    usual = {"S": 30, "K": 100, "events": 5 * 10**7}
    base = json.loads(output(CODE.format(**usual)))
    for name, value in usual.items():
        scaled = json.loads(output(CODE.format(**usual | {name: 10 * value})))
        for what, before, after in zip(("simulation", "product SAD"), base, scaled, strict=True):
            if (what, name) != ("product SAD", "events"):
                for kind, unit, old, new in zip(
                    ("time", "peak memory"), ("s", "MB"), before, after, strict=True
                ):
                    limit = 1.1 if (name, unit) == ("events", "MB") else None
                    detail = f"{old:.3g} -> {new:.3g} {unit}"
                    yield Figure(
                        f"{what}: {kind} at 10 x {name}", new / old, at_most=limit, detail=detail
                    )
