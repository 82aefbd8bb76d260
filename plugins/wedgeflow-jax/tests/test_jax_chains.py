"""NumPyro's parallel chains on simulated trials.

JAX fixes its number of devices when it starts, so their test runs this file as a script.
"""

import json
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import jax
import numpy as np
import pytest

import wedgeflow as wf
from wedgeflow_jax import log_likelihood

TRUTH = {"urgency": 1.0, "gain": 8.0, "threshold": 1.2, "correlation": -0.75, "delay": 0.25}


@pytest.mark.slow
def test_nuts_recovers_five_parameters():
    found = json.loads(subprocess.check_output([sys.executable, __file__], timeout=900))
    for name, truth in TRUTH.items():
        assert found[name]["r_hat"] < 1.01, name
        assert abs(found[name]["mean"] - truth) < 4.5 * found[name]["std"], name
    assert found["correlation"]["std"] < 0.25  # the prior's is 0.58


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("pymc"), reason="PyMC is not among the test dependencies")
def test_the_readme_with_pymc():
    """That block is fenced as ``py``, so that the tests of the manual pass over it."""
    page = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    blocks = re.findall(r"^```py(?:thon)?\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    check = "gain = found.posterior['gain']; assert abs(gain.mean() - 8) < 4.5 * gain.std() < 2"
    subprocess.run([sys.executable, "-c", "\n".join([*blocks, check])], check=True, timeout=900)


def simulated(n):
    urgency, gain, threshold, correlation, delay = TRUTH.values()
    stimulus = np.resize([0, 0.032, 0.064, 0.128, 0.256, 0.512], n)[:, None] * [1, -1]
    motion = wf.BrownianMotion(urgency + gain * stimulus, [[1, correlation], [correlation, 1]])
    race = wf.Simulation(wf.Box(high=(threshold, threshold)), motion, (0, 0), wf.FirstExit())
    trials = race.sample(n, rng=0)
    return stimulus, trials.time + delay, trials.side


def posterior(stimulus, rt, choice):
    import numpyro  # here, so that collecting the quick tests does not pay for it
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS

    def model():
        urgency = numpyro.sample("urgency", dist.Normal(1.5, 2))
        gain = numpyro.sample("gain", dist.Normal(5, 10))
        threshold = numpyro.sample("threshold", dist.LogNormal(0, 1))
        rho = numpyro.sample("correlation", dist.Uniform(-1, 1))
        delay = numpyro.sample("delay", dist.Uniform(0, rt.min()))
        options = {"drift": urgency + gain * stimulus, "covariance": [[1, rho], [rho, 1]]}
        numpyro.factor("rt", log_likelihood(rt - delay, choice, high=threshold, **options).sum())

    kernel = NUTS(model, dense_mass=True, max_tree_depth=(4, 10))
    mcmc = MCMC(kernel, num_warmup=250, num_samples=700, num_chains=2, progress_bar=False)
    mcmc.run(jax.random.key(0))
    assert mcmc.chain_method == "parallel"
    return numpyro.diagnostics.summary(mcmc.get_samples(group_by_chain=True))


def check_large_arguments(stimulus, rt, choice):
    """With more devices than cores, `jax.pure_callback` would never return from this."""
    slope = jax.grad(lambda g: log_likelihood(rt, choice, drift=1 + g * stimulus, high=1).sum())
    np.testing.assert_allclose(jax.pmap(slope)(np.full(4, 8.0)), jax.jit(slope)(8.0), rtol=1e-4)


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 4)
    check_large_arguments(*simulated(100_000))
    print(json.dumps(posterior(*simulated(2_000)), default=float))
