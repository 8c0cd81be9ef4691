"""Time and peak memory of an island run at ten times the usual S, K and run length."""

import json

from tests.benchmarks.harness import Figure
from tests.processes import output

CODE = """
import json, time, tracemalloc, sim, theory
m = theory.Island(S={S}, K={K}, mu=0.1, rho=0.5)
sim.simulate(m, events=100)
times = []
for _ in range(2):
    start = time.perf_counter()
    sim.simulate(m, events={events}, rng=1)
    times.append(time.perf_counter() - start)
tracemalloc.start()
sim.simulate(m, events={events}, rng=1)
print(json.dumps([min(times), tracemalloc.get_traced_memory()[1] / 1e6]))
"""


def measure():
    usual = {"S": 30, "K": 100, "events": 5 * 10**7}
    base = json.loads(output(CODE.format(**usual)))
    for name, value in usual.items():
        scaled = json.loads(output(CODE.format(**usual | {name: 10 * value})))
        kinds = ("time", "s"), ("peak memory", "MB")
        for (kind, unit), old, new in zip(kinds, base, scaled, strict=True):
            limit = 1.1 if (name, unit) == ("events", "MB") else None
            detail = f"{old:.3g} -> {new:.3g} {unit}"
            yield Figure(f"{kind} at 10 x {name}", new / old, at_most=limit, detail=detail)
