"""Speed of the compiled samplers of boxes, alone and beside the loops that users would write."""

import math
import time

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc
from support import boxes, long_runs
from support.boxes import equicorrelated, orthant, symmetric_pushes
from support.problems import PLAIN

import wedgeflow as wf
from benchmarks.compiled import installed, target
from benchmarks.timing import pairs, ratio, seconds
from wedgeflow_polygon import Polygon

STEPS = 100
CONVERTIBLE = 90.0186  # ± 0.0002, from 2²⁴ Sobol points; docs/references.md has 90.021 ± 0.004


def _run(simulation, n, **options):
    return lambda: simulation.estimate(lambda s: s.x, n, rng=0, **options)


def _compiled(*problem, **method):
    return wf.Simulation(*problem, **{"sampler": "numba"} | method)


def _reflected(domain, motion, pushes):
    process, start = wf.Reflected(motion, directions=pushes), np.full(domain.dimension, 0.5)
    return _compiled(domain, process, start, 2.0, scheme=wf.Euler(STEPS))


def _cases():
    """(what, simulation, paths, steps of each, the target with AVX-512)."""
    shares = wf.BrownianMotion(covariance=equicorrelated(3, 0.6))
    killed = orthant(3), shares, [1.2] * 3, wf.Killed(1)
    yield "killed path, d = 3", _compiled(*killed), 5e5, 1, 60
    yield "weighted path, d = 3", _compiled(*killed, sampler="numba-conditional"), 5e5, 1, 60
    for name, domain in (
        ("a square box", wf.Box(-1, (1, 1))),
        ("a triangle", Polygon(wf.polar(1, np.arange(3) * 2 * math.pi / 3))),
        ("a hexagon", Polygon(wf.polar(1, np.arange(6) * math.pi / 3))),
    ):
        yield (
            f"first exit from {name}",
            _compiled(domain, PLAIN, (0, 0), wf.FirstExit()),
            3e5,
            1,
            40,
        )
    for drift, start in ((0, -0.4), (1, 0)):
        interval = _compiled(wf.Box(-1, 1), wf.BrownianMotion(drift), start, wf.FirstExit())
        yield f"first exit from an interval, drift {drift}", interval, 3e6, 1, 5
    motion = wf.BrownianMotion((-1, 0.25), [[2.25, -0.25], [-0.25, 1]])
    buffers = _reflected(wf.Box(0, (2.5, 2.5)), motion, [[1, 0, -1, 1], [-1, 1, 0, -1]])
    yield "reflected step, planar box", buffers, 2**19, STEPS, 0.5
    for d in (3, 5, 10):
        line, motion = np.eye(d) - np.eye(d, k=-1), wf.BrownianMotion(-np.ones(d))
        for name, pushes in (
            ("in a line", line),
            ("with feedback", symmetric_pushes(d, 0.5 / (d - 1))),
        ):
            network = _reflected(orthant(d), motion, pushes)
            yield f"step of {d} stations {name}", network, 2**18, STEPS, 0.4 * d


@installed
def compiled_boxes():
    for what, simulation, n, steps, most in _cases():
        _run(simulation, 1000)()
        cost = pairs(_run(simulation, n), n * steps, 3)
        yield f"compiled {what}, pairs", cost, "<=", target(most, 1.5 * most)


@installed
def compiled_box_threads():
    for what, simulation, n, steps, _ in _cases():
        if any(each in what for each in ("path", "box", "drift 1", "5 stations with")):
            runs = (_run(simulation, 2 * n if steps > 1 else 8 * n, workers=w) for w in (1, 2))
            yield f"compiled {what}, on two threads", ratio(*runs, repeats=5), ">=", 1.8


def convertible_loop(steps, n, seed, block=1024):
    """Sobol points on principal components, and the product of the walls' chances in each step."""
    dates = np.arange(1, steps + 1) / steps
    covariance = np.outer(boxes.VOLATILITIES, boxes.VOLATILITIES) * boxes.CORRELATIONS
    values, vectors = np.linalg.eigh(np.kron(np.minimum.outer(dates, dates), covariance))
    factor, engine = (vectors * np.sqrt(values))[:, ::-1], qmc.Sobol(3 * steps, seed=seed)
    centre = np.outer(dates, 0.01 - boxes.VOLATILITIES**2 / 2)[..., None] - math.log(0.7)
    scale, total = -2 * steps / boxes.VOLATILITIES[:, None] ** 2, 0.0
    for _ in range(n // block):
        height = (factor @ ndtri(engine.random(block) + 2.0**-31).T).reshape(steps, 3, block)
        height += centre
        loss = np.maximum(1 - 0.7 * np.exp(height[-1].min(axis=0)), 0)
        exponent = np.maximum(height, 0, out=height) * scale
        exponent[0] *= -math.log(0.7)
        exponent[1:] *= height[:-1]
        survival = np.abs(np.expm1(np.maximum(exponent, -50, out=exponent)).prod(axis=(0, 1)))
        total += (loss * (1 - survival)).sum()
    return math.exp(-0.03) * (108 - 100 * total / n)


def _time_to(error, price, seeds=48):
    """The time of one price, at the number of paths whose root mean square error is as asked.

    The number is doubled until it is enough, and the time interpolated between the last two.
    """
    found = []
    for n in 2 ** np.arange(10, 18):
        began = time.perf_counter()
        errors = np.array([price(int(n), seed) for seed in range(seeds)]) - CONVERTIBLE
        found.append((math.sqrt(np.mean(errors**2)), (time.perf_counter() - began) / seeds))
        if found[-1][0] <= error:
            errors_and_times = np.log(found[:-3:-1]).T
            return math.exp(np.interp(math.log(error), *errors_and_times)), n, errors.mean()
        if abs(errors.mean()) - 3 * errors.std() / math.sqrt(seeds) > error:
            break
    return math.inf, n, errors.mean()


@installed
def convertible():
    """Both sides set their problem up afresh for each price, and bias counts in the error."""

    def ours(n, seed):
        note = boxes.convertible(sampler="numba-conditional")
        return note.estimate(boxes.redemption, n, rng=seed, qmc=True).value

    ours(1024, 0)
    prices = {
        f"loop of {steps} steps": lambda n, seed, steps=steps: convertible_loop(steps, n, seed)
        for steps in (8, 12, 16, 24, 32)
    }
    times = {}
    for name, price in (prices | {"wedgeflow": ours}).items():
        times[name], n, bias = _time_to(0.01, price)
        print(f"  {name}: {1e3 * times[name]:.1f} ms, at up to {n:,} paths; mean error {bias:+.4f}")
    lead = min(times[name] for name in prices) / times["wedgeflow"]
    yield "Convertible to 0.01, the best loop's time over ours", lead, ">=", 3


def _projected_euler():
    import numba

    @numba.njit(fastmath=True)
    def averages(drift, sigma, pushes, step, start, steps, batches, rng):
        """The mean of each batch of steps along one path."""
        d, x, noise = len(start), start.copy(), np.empty(len(start))
        means, drift, sigma = np.zeros((batches, d)), drift * step, sigma * math.sqrt(step)
        for batch in range(batches):
            for _ in range(steps):
                outside = False
                for j in range(d):
                    noise[j], move = rng.standard_normal(), drift[j]
                    for k in range(j + 1):
                        move += sigma[j, k] * noise[k]
                    x[j] += move
                    outside |= x[j] < 0
                while outside:
                    outside = False
                    for j in range(d):
                        if x[j] < -1e-12:
                            outside, depth = True, -x[j]
                            for k in range(d):
                                x[k] += depth * pushes[k, j]
                for j in range(d):
                    means[batch, j] += x[j]
        return means / steps

    return averages


@installed
def five_stations():
    """Every mean to 1%, for bias and 95% half-width together. The loop's time is projected.

    The loop's bias, variance and cost are measured at one step, and the bias is extended as √step.
    Its warm-up, and the search for the best step, are not counted.
    """
    problem = domain, process, truth = long_runs.jackson([0.9] * 5)
    long_runs.law(problem, 0.2, sampler="numba").mean()
    began = time.perf_counter()
    found = long_runs.law(problem, 0.01, sampler="numba").expect(lambda x: x)
    ours = time.perf_counter() - began
    print(f"  LongRun: {ours:.1f} s, worst error {np.abs(found.value / truth - 1).max():.2%}")

    sigma = np.linalg.cholesky(process.constant_diffusion @ process.constant_diffusion.T)
    model = process.constant_drift, sigma, process.reflection(domain).directions
    loop, rng, step, steps, batches = _projected_euler(), np.random.default_rng(0), 0.5, 10**5, 1000
    loop(*model, step, truth, 1, 1, rng)
    means = []
    cost = seconds(lambda: means.extend(loop(*model, step, truth, steps, batches, rng) / truth))
    bias, deviation = np.abs(np.mean(means, axis=0) - 1), np.std(means, axis=0) / math.sqrt(batches)
    shorter = np.geomspace(1e-6, 1, 400)[:, None]
    room = np.maximum(0.01 - bias * np.sqrt(shorter), 1e-9)
    theirs = (cost / shorter * (1.96 * deviation / room) ** 2).max(axis=1).min()
    print(f"  loop: {cost:.1f} s at a bias of {bias.max():.1%}; {theirs:.0f} s projected")
    yield "Five stations to 1%, the loop's projected time over ours", theirs / ours, ">=", 10


GROUPS = [compiled_boxes, compiled_box_threads, convertible, five_stations]
