"""Whole jobs: time to an error on the tandem queue, the cost of honesty, and an autocallable."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc
from support import notes
from support.identities import tandem

import wedgeflow as wf
from benchmarks.timing import ratio, seconds

ERROR = 0.005


def timed(run):
    found = []
    return seconds(lambda: found.append(run())), found[0]


def tandem_to_an_error():
    """Each run really reaches bias + half-width ≤ 0.005; nothing is projected.

    Plain Euler's bias is about 1.8/steps. Its time is least with a third of the error given to
    that, so with 1,080 steps. It is timed by `sample`, which has no pilot.
    """
    simulation, f, truth = tandem(wf.Euler(1080))
    n = round((1.96 / (2 / 3 * ERROR)) ** 2)
    plain, values = timed(lambda: f(simulation.sample(n, rng=0)))
    print(f"  plain Euler(1080): {plain:.1f} s, error {values.mean() - truth:+.4f}, n = {n:,}")
    for name, method, options in [
        ('"auto"', {}, {}),
        ('"auto" with qmc', {}, {"qmc": True}),
        ('"auto" with Numba', {"sampler": "numba"}, {}),
    ]:
        automatic = tandem(wf.Euler("auto"), **method)[0]
        automatic.estimate(f, 1e9, rng=0, tolerance=0.1, **options)
        runs = [
            timed(lambda: automatic.estimate(f, 1e9, rng=seed, tolerance=ERROR, **options))  # noqa: B023
            for seed in range(5)
        ]
        time, errors = np.mean([t for t, _ in runs]), [round(e.value - truth, 4) for _, e in runs]
        print(f"  {name}: {time:.1f} s, errors {np.array(errors)}")
        yield f"Tandem to 0.005, plain Euler's time over that of {name}", plain / time, ">=", 4


def honesty():
    for name, method in (("NumPy", {}), ("Numba", {"sampler": "numba"})):
        simulation, f, _ = tandem(wf.Euler(40), **method)
        with_pilot = ratio(
            lambda: simulation.estimate(f, 1e6, rng=0),  # noqa: B023
            lambda: simulation.sample(1e6, rng=0),  # noqa: B023
        )
        yield f"{name}: estimate with its pilot over sample, n = 1e6", with_pilot, "<=", 1.15
    plain, coupled = (simulation.estimate(f, 1e6, rng=0, extrapolate=e) for e in (False, True))
    variance = (coupled.standard_error / plain.standard_error) ** 2
    yield "Tandem, variance with extrapolation over without", variance, "<=", 1.3


def principal_components():
    """The matrix that turns 16 normals into the two log-performances on the eight dates."""
    blocks = notes.VOLATILITIES[:, :, None] * notes.VOLATILITIES[:, None, :] * notes.CORRELATION / 4
    so_far = np.cumsum(blocks, axis=0)[np.minimum.outer(range(8), range(8))]
    values, vectors = np.linalg.eigh(so_far.swapaxes(1, 2).reshape(16, 16))
    return (vectors * np.sqrt(values))[:, ::-1]


def numpy_autocallable(seed, n, block=4096):
    """A short loop, in blocks that fit the cache. Its product of one-sided weights is not exact."""
    engine, factor, total = qmc.Sobol(16, seed=seed), principal_components(), 0.0
    centre = np.cumsum(notes.DRIFTS / 4, axis=0)[..., None]
    scale = -8 / notes.VOLATILITIES[..., None] ** 2
    for _ in range(n // block):
        x = (factor @ ndtri(engine.random(block) + 2.0**-31).T).reshape(8, 2, block)
        x += centre
        height = np.maximum(x - notes.BARRIER, 0)
        exponent = height * scale
        exponent[0] *= -notes.BARRIER
        exponent[1:] *= height[:-1]
        survival = np.expm1(np.maximum(exponent, -50, out=exponent)).prod(axis=(0, 1))
        total += notes.redemption(np.minimum(x[:, 0], x[:, 1]), survival).sum()
    return total / n


def autocallable():
    """Both run scrambles of 16,384 paths; the variances come from 1,024 of them."""
    n = 2**14
    theirs = [numpy_autocallable(seed, n) for seed in range(1024)]
    print(f"  NumPy loop: {np.mean(theirs):.4f} ± {1.96 * np.std(theirs) / 32:.4f}")
    for name, sampler, most in (("NumPy", "conditional", 1.5), ("Numba", "numba-conditional", 1)):
        note = notes.autocallable(sampler)

        def ours(seed, note=note):
            return note.estimate(notes.autocallable_payoff, 16 * n, qmc=True, rng=seed)

        runs = [ours(seed) for seed in range(64)]
        variance = np.mean([16 * each.standard_error**2 for each in runs]) / np.var(theirs)
        time = ratio(lambda: ours(0), lambda: [numpy_autocallable(s, n) for s in range(16)])
        mean = np.mean([each.value for each in runs])
        print(f"  {name}: {mean:.4f}; variance {variance:.2f} and time {time:.2f} times the loop's")
        yield (
            f"Autocallable, variance × time over a NumPy loop's: {name}",
            variance * time,
            "<=",
            most,
        )


GROUPS = [tandem_to_an_error, honesty, autocallable]
