"""Record a release: its public signatures, and pickles of its objects.

With that release installed, plugins included:  python tests/released/record.py <folder>
Use the lowest NumPy that it admits, whose pickles every later NumPy reads.
"""

import inspect
import json
import pickle
import sys
from pathlib import Path

import attrs
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import wedgeflow as wf
from released import callbacks

MODULES = [
    "wedgeflow",
    "wedgeflow.laws",
    "wedgeflow.plot",
    "wedgeflow.registry",
    "wedgeflow.testing",
    "wedgeflow_numba",
    "wedgeflow_ou",
    "wedgeflow_polygon",
]


def parameters(function):
    """[name, kind, default] of each parameter; None for what cannot be called."""
    if not (inspect.isfunction(function) or (inspect.isclass(function) and attrs.has(function))):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def surface():
    """Every public name, and every public member of a public class."""
    found = {}
    for module in MODULES:
        __import__(module)
        for name in sys.modules[module].__all__:
            value = getattr(sys.modules[module], name)
            is_part = inspect.isclass(value) and not issubclass(value, Warning)
            found[f"{module}:{name}"] = parameters(value)
            for member in dir(value) if is_part else []:
                if not member.startswith("_"):
                    found[f"{module}:{name}.{member}"] = parameters(getattr(value, member))
    return found


def abstract_methods():
    bases = (wf.Domain, wf.Process, wf.Sampler, wf.Scheme, wf.Termination)
    return {base.__name__: sorted(base.__abstractmethods__) for base in bases}


def simulations():
    """Between them, they hold each built-in part and each plugin's."""
    from wedgeflow_numba import NumbaBridgeSampler
    from wedgeflow_ou import OrnsteinUhlenbeck
    from wedgeflow_polygon import Polygon

    def wedge(process, until=1.0, **method):
        return wf.Simulation(wf.Wedge(0.9), process, wf.polar(1.5, 0.3), until, **method)

    plain, ito = wf.BrownianMotion(), wf.ItoProcess(callbacks.drift, callbacks.diffusion)
    netput = wf.BrownianMotion((-1, 0), [[2, -1], [-1, 2]])
    tandem = wf.Reflected(netput, directions=[[1, 0], [-1, 1]])
    box = Polygon([(0, 0), (2, 0), (2, 1), (0, 1)])
    return {
        "bridge": wedge(plain),
        "winding": wedge(wf.Reflected(plain)),
        "images": wedge(plain, wf.Killed(1), sampler=wf.ImageSampler(0.01, 50)),
        "bessel": wedge(plain, sampler="bessel"),
        "metzler": wedge(plain, wf.FirstExit(), sampler=wf.MetzlerSampler(20)),
        "skorokhod": wf.Simulation(wf.Quadrant(), tandem, callbacks.start, 1, scheme=wf.Euler(40)),
        "mixed": wedge(wf.Reflected(plain, sides=[0]), scheme=wf.Euler(40)),
        "two-step": wedge(wf.Reflected(ito), scheme=wf.TwoStep(20)),
        "girsanov": wedge(wf.BrownianMotion((0.3, 0)), scheme="girsanov"),
        "when": wedge(plain, wf.Horizon(1) | wf.When(callbacks.far), scheme=wf.Euler(20)),
        "numba": wedge(plain, sampler=NumbaBridgeSampler()),
        "ou": wedge(OrnsteinUhlenbeck(), scheme=wf.Euler(20)),
        "polygon": wf.Simulation(box, plain, (1, 0.5), 0.2),
    }


def objects():
    """Each is stored beside plain values that say what it held or gave."""
    stored, runs = {}, simulations()
    for name, simulation in runs.items():
        ends = simulation.sample(20_000, rng=0)
        values = callbacks.payoff(ends) * ends.weight
        facts = values.mean(), values.std() / len(values) ** 0.5, simulation.exact
        stored[f"simulation-{name}"] = simulation, [np.asarray(fact).item() for fact in facts]
    for name in ("bridge", "images", "skorokhod"):
        samples = runs[name].sample(4, rng=0)
        stored[f"samples-{name}"] = samples, {k: v.tolist() for k, v in samples.columns().items()}
    for name, extrapolate in (("bridge", False), ("two-step", True)):
        estimate = runs[name].estimate(callbacks.position, 100, rng=0, extrapolate=extrapolate)
        fields = attrs.asdict(estimate).items()
        stored[f"estimate-{name}"] = estimate, {k: np.asarray(v).tolist() for k, v in fields}
    for name in ("bridge", "winding"):
        law = runs[name].law()
        stored[f"law-{name}"] = law, [float(law.pdf((1, 0.5))), float(law.survival(0.5))]
    queue = runs["skorokhod"]
    problem = wf.Problem(queue.domain, queue.process, queue.until)
    step = problem.step(0.0, np.ones((3, 2)), 0.1)
    others = {
        "problem": problem,
        "step": step,
        "frame": step.frame,
        "side": queue.domain.sides[0],
        "interval": stored["estimate-bridge"][0].confidence_interval(),
        "warning": wf.AccuracyWarning("doubt"),
    }
    return stored | {name: (value, None) for name, value in others.items()}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items()]
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "abstract.json").write_text(json.dumps(abstract_methods()) + "\n")
    pickles = {name: (pickle.dumps(value, 4), facts) for name, (value, facts) in objects().items()}
    (folder / "objects.pickle").write_bytes(pickle.dumps(pickles, 4))
