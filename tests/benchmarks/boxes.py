"""What a path costs in a box, as the dimension grows."""

import tracemalloc

import numpy as np
from support.boxes import alive, equicorrelated, orthant, symmetric_pushes

import wedgeflow as wf
from benchmarks.timing import pairs, ratio


def _run(simulation, n):
    return lambda: simulation.estimate(alive, n, rng=0)


def _killed(d, **method):
    motion = wf.BrownianMotion(covariance=equicorrelated(d, 0.6))
    return wf.Simulation(orthant(d), motion, np.full(d, 1.2), wf.Killed(1), **method)


def _network_step(d):
    motion = wf.BrownianMotion(-np.ones(d))
    process = wf.Reflected(motion, directions=symmetric_pushes(d, 0.5 / (d - 1)))
    simulation = wf.Simulation(orthant(d), process, np.full(d, 0.5), 1.0, scheme=wf.Euler(50))
    n = 60_000 // d
    return pairs(lambda: simulation.sample(n, rng=0), 50 * n, 3)


def boxes():
    costs = {
        "killed path": lambda d: pairs(_run(_killed(d), 600_000 // d), 600_000 // d, 3),
        "weighted path": lambda d: pairs(
            _run(_killed(d, sampler="conditional"), 300_000 // d), 300_000 // d, 3
        ),
        "reflected step": _network_step,
    }
    for name, cost in costs.items():
        first = cost(3)
        yield f"Pairs for a {name}, d = 3", first, "<=", 15 if "step" in name else 400
        for d in (5, 10, 30):
            yield f"Pairs for a {name}, d = {d}", cost(d), "<=", round(first * (d / 3) ** 2)

    planar = (
        wf.Simulation(each, wf.BrownianMotion(), (1, 1), 1.0)
        for each in (wf.Box((-np.inf, 0), (2, np.inf)), wf.Quadrant((2, 0), (-1, 1)))
    )
    yield "A planar box over its quadrant", ratio(*(_run(each, 1e6) for each in planar)), "<=", 1.1

    for n in (2**17, 2**19):
        tracemalloc.start()
        _run(_killed(30), n)()
        yield (
            f"MB allocated at d = 30, n = {n:,}",
            tracemalloc.get_traced_memory()[1] / 1e6,
            "<=",
            150,
        )
        tracemalloc.stop()


GROUPS = [boxes]
