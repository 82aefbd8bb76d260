"""What a gradient costs in JAX, beside that of an independent race written in JAX itself."""

import numpy as np

import wedgeflow as wf
from benchmarks.timing import ratio

TRIALS = 4_000


def cost(correlation):
    """The ratio for the value and the gradient in five parameters, on trials from that race."""
    import jax
    import jax.numpy as jnp
    from jax.scipy.special import log_ndtr

    import wedgeflow_jax

    stimulus = np.random.default_rng(0).uniform(0, 0.5, (TRIALS, 1)) * [1, -1]
    motion = wf.BrownianMotion(1 + 8 * stimulus, [[1, correlation], [correlation, 1]])
    race = wf.Simulation(wf.Box(high=(1.2, 1.2)), motion, (0, 0), wf.FirstExit())
    data = race.sample(TRIALS, rng=0)
    rt, side = data.time + 0.25, data.side

    def correlated(parameters):
        urgency, gain, threshold, delay, rho = parameters
        drift, covariance = urgency + gain * stimulus, [[1, rho], [rho, 1]]
        return wedgeflow_jax.log_likelihood(
            rt - delay, side, drift=drift, high=threshold, covariance=covariance
        ).sum()

    def independent(parameters):
        """The winner's inverse Gaussian density, times the loser's chance of lasting."""
        urgency, gain, a, delay, _ = parameters
        signed, t = np.where(side == 1, -1, 1) * stimulus[:, 0], rt - delay
        winner, loser, root = urgency + gain * signed, urgency - gain * signed, jnp.sqrt(t)
        density = jnp.log(a / jnp.sqrt(2 * jnp.pi * t**3)) - (a - winner * t) ** 2 / (2 * t)
        below = log_ndtr((a - loser * t) / root)
        returned = 2 * a * loser + log_ndtr(-(a + loser * t) / root)
        return (density + below + jnp.log1p(-jnp.exp(returned - below))).sum()

    def timed(function):
        compiled = jax.jit(jax.value_and_grad(function))

        def repeated():
            for _ in range(20):
                jax.block_until_ready(compiled(point))

        return compiled(point)[0], repeated

    point = jnp.array([1, 8, 1.2, 0.25, correlation])
    (value, ours), (plain_value, plain) = timed(correlated), timed(independent)
    if not correlation:  # then the two are one model
        np.testing.assert_allclose(value, plain_value, rtol=1e-4)
    return ratio(ours, plain, 15)


def jax_gradient():
    import jax

    before = jax.config.jax_enable_x64
    for bits in (64, 32):
        jax.config.update("jax_enable_x64", bits == 64)
        for correlation in (0.0, -0.5, -0.4, 0.3, -0.9):
            what = f"JAX gradient, {bits} bits, correlation {correlation}, times a plain race"
            yield what, cost(correlation), "<=", 8
    jax.config.update("jax_enable_x64", before)


GROUPS = [jax_gradient]
