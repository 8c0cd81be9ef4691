"""The island simulator against its peers."""

import sim
from tests.benchmarks import island_peers
from tests.benchmarks.harness import Figure, seconds
from theory import Island

PAPER = Island(S=30, K=100, mu=0.1, rho=0.5)


def rate(model, events=10**8):
    sim.simulate(model, events=1000)
    return events / seconds(lambda: sim.simulate(model, events=events, burn_in=0, rng=1), 5)


def measure():
    ours = rate(PAPER)
    yield Figure("events per second on one core, in millions", ours / 1e6, "")
    for name, peer, target in (
        ("GillesPy2's C++ SSA", island_peers.gillespy2_rate, 100),
        ("rebop", island_peers.rebop_rate, 100),
        ("a plain numba direct method", island_peers.direct_rate, None),
    ):
        try:
            theirs = peer(PAPER)
        except ImportError:
            print(f"  {name} is skipped: install the bench extra")
        else:
            detail = f"{theirs / 1e6:.2f} million per second"
            yield Figure(f"speed against {name}", ours / theirs, at_least=target, detail=detail)
    yield Figure("cost of an event, S=3000 over S=30", ours / rate(PAPER.subs(S=3000)), at_most=1.5)
