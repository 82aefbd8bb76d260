"""Record a release: its public signatures, its extension guide, and pickles of its objects.

With that release installed, plugins included:  python tests/released/record.py <folder> <commit>
Use the lowest NumPy that it admits, whose pickles every later NumPy reads.
"""

import inspect
import json
import pickle
import re
import subprocess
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
    "wedgeflow_jumps",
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
    bases = (wf.Domain, wf.Process, wf.Record, wf.Sampler, wf.Scheme, wf.Termination, wf.Wrapper)
    return {base.__name__: sorted(base.__abstractmethods__) for base in bases}


def guide(commit):
    """The Python blocks of the extension guide, as one program."""
    text = subprocess.check_output(["git", "show", f"{commit}:docs/extending.md"], text=True)
    blocks = re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return f"# The Python blocks of docs/extending.md at {commit}, unchanged.\n" + "\n".join(blocks)


def simulations():
    """Between them, they hold each built-in part and each plugin's. Add to them; change none."""
    import wedgeflow_numba as compiled
    from wedgeflow_jumps import JumpEuler, JumpExact, Jumps
    from wedgeflow_ou import OrnsteinUhlenbeck
    from wedgeflow_polygon import Polygon, Strip

    def wedge(process, until=1.0, **method):
        return wf.Simulation(wf.Wedge(0.9), process, wf.polar(1.5, 0.3), until, **method)

    plain, ito = wf.BrownianMotion(), wf.ItoProcess(callbacks.drift, callbacks.diffusion)
    netput = wf.BrownianMotion((-1, 0), [[2, -1], [-1, 2]])
    tandem = wf.Reflected(netput, directions=[[1, 0], [-1, 1]])
    box = Polygon([(0, 0), (2, 0), (2, 1), (0, 1)])
    rows = wf.BrownianMotion([(0, 0), (1, 0.5)], [np.eye(2), [[2, -1], [-1, 2]]])
    pieces, jumps = wf.Piecewise([0.4], [plain, netput]), Jumps(plain, 2, callbacks.jump)
    dates, killed = {"dates": wf.At([0.3, 1])}, wf.Killed(1)
    cost = {"cost": wf.Integral(callbacks.cost, discount=0.1, boundary=(1, 2), since=0.2)}
    return {
        "bridge": wedge(plain),
        "winding": wedge(wf.Reflected(plain)),
        "images": wedge(plain, killed, sampler=wf.ImageSampler(0.01, 50)),
        "bessel": wedge(plain, sampler="bessel"),
        "metzler": wedge(plain, wf.FirstExit(), sampler=wf.MetzlerSampler(20)),
        "skorokhod": wf.Simulation(wf.Quadrant(), tandem, callbacks.start, 1, scheme=wf.Euler(40)),
        "mixed": wedge(wf.Reflected(plain, sides=[0]), scheme=wf.Euler(40)),
        "two-step": wedge(wf.Reflected(ito), scheme=wf.TwoStep(20)),
        "girsanov": wedge(wf.BrownianMotion((0.3, 0)), scheme="girsanov"),
        "when": wedge(plain, wf.Horizon(1) | wf.When(callbacks.far), scheme=wf.Euler(20)),
        "numba": wedge(plain, sampler=compiled.NumbaBridgeSampler()),
        "ou": wedge(OrnsteinUhlenbeck(), scheme=wf.Euler(20)),
        "polygon": wf.Simulation(box, plain, (1, 0.5), 0.2),
        "watched": wedge(wf.Watched(plain), record=dates),
        "half-watched": wedge(wf.Watched(plain, sides=[0]), killed, sampler="conditional"),
        "conditional": wedge(plain, killed, sampler=wf.ConditionalSampler(), record=dates),
        "pieces": wedge(wf.Piecewise([0.5], [wf.Reflected(plain), pieces])),
        "rows": wf.Simulation(wf.Quadrant(), rows, [(1, 1), (0.5, 2)], 1),
        "integral": wf.Simulation(
            wf.Quadrant(), tandem, (1, 1), 1, scheme=wf.Euler(dt=0.03), record=cost
        ),
        "endless": wedge(netput, wf.FirstExit(), scheme=wf.TwoStep(dt=0.05)),
        "auto": wedge(ito, scheme=wf.Euler("auto")),
        "jumps": wedge(jumps),
        "jumps-exact": wedge(wf.Watched(jumps), scheme=JumpExact()),
        "jumps-euler": wedge(Jumps(wf.Reflected(ito), 1, callbacks.jump), scheme=JumpEuler(20)),
        "strip": wf.Simulation(Strip(0, 2), plain, (1, 0), wf.FirstExit()),
        "image": wf.Simulation(Strip(0, 2).transformed([[1, 1], [0, 1]]), plain, (1, 0), 1),
        "numba-any": wedge(pieces, sampler=compiled.NumbaSampler()),
        "numba-winding": wedge(wf.Reflected(plain), sampler=compiled.NumbaWindingSampler()),
        "numba-conditional": wedge(plain, killed, sampler=compiled.NumbaConditionalSampler()),
        "numba-skorokhod": wf.Simulation(
            wf.Quadrant(), tandem, (1, 1), 1, sampler="numba-skorokhod", scheme=wf.Euler(40)
        ),
    }


def estimated(simulation, f, rng):
    """The estimate that stands for a simulation's law."""
    tolerance = 0.02 if simulation.scheme.steps == "auto" else None
    return simulation.estimate(f, 1e6 if tolerance else 20_000, rng=rng, tolerance=tolerance)


def objects():
    """Each is stored beside plain values that say what it held or gave."""
    stored, runs = {}, simulations()
    for name, simulation in runs.items():
        estimate = estimated(simulation, callbacks.whole_payoff, 0)
        facts = estimate.value, estimate.standard_error, simulation.exact
        stored[f"simulation-{name}"] = simulation, [np.asarray(fact).item() for fact in facts]
    blind = attrs.evolve(runs["bridge"], sampler="conditional")
    drawn = ["bridge", "images", "skorokhod", "watched", "conditional", "rows", "integral"]
    for name, simulation in [*((name, runs[name]) for name in drawn), ("blind", blind)]:
        samples = simulation.sample(4, rng=0)
        stored[f"samples-{name}"] = samples, {k: v.tolist() for k, v in samples.columns().items()}
    f, pair = callbacks.position, [runs["bridge"], runs["jumps"]]
    estimates = {
        "bridge": runs["bridge"].estimate(f, 100, rng=0),
        "two-step": runs["two-step"].estimate(f, 100, rng=0, extrapolate=True),
        "sobol": runs["conditional"].estimate(f, 128, rng=0, qmc=True),
        "contrast": wf.contrast(pair, [1, -1], f, 100, rng=0),
    }
    for name, estimate in estimates.items():
        fields = attrs.asdict(estimate).items()
        stored[f"estimate-{name}"] = estimate, {k: np.asarray(v).tolist() for k, v in fields}
    for name in ("bridge", "winding", "watched", "rows"):
        law = runs[name].law()
        stored[f"law-{name}"] = law, np.array([law.pdf((1, 0.5)), law.survival(0.5)]).tolist()
    queue = runs["skorokhod"]
    oblique = wf.Reflected(wf.BrownianMotion((-1, -1)), directions=[[1, -0.3], [0.2, 1]])
    for name, process in (("tandem", queue.process), ("oblique", oblique)):
        law = wf.StationaryLaw(queue.domain, process)
        facts = [*law.mean(), law.pdf((1, 0.5)), law.sf(2, (1, 1)), law.rvs(9, 0).shape[0]]
        stored[f"stationary-{name}"] = law, np.array(facts).tolist()
    problem = wf.Problem(queue.domain, queue.process, queue.until)
    step = problem.step(0.0, np.ones((3, 2)), 0.1)
    others = {
        "problem": problem,
        "step": step,
        "noisy-step": attrs.evolve(step, noise=np.ones((3, 2))),
        "frame": step.frame,
        "reflection": step.reflection,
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
    (folder / "extending.txt").write_text(guide(sys.argv[2]))
    pickles = {name: (pickle.dumps(value, 4), facts) for name, (value, facts) in objects().items()}
    (folder / "objects.pickle").write_bytes(pickle.dumps(pickles, 4))
