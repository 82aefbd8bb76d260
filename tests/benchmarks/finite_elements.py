"""The finite-element plugin, beside a script written by hand, beside sampling, and beside QuantLib.

A script and the solver are compared at equal accuracy: each takes the cheapest of its settings
whose true error is within the target. The scripts' users would not know that error; the solver
tells it.
"""

import importlib.util
import itertools
import warnings

import numpy as np

import wedgeflow as wf
from benchmarks.timing import pairs, ratio, seconds

DRIFT, COVARIANCE = np.array([-1, 0.25]), np.array([[2.25, -0.25], [-0.25, 1]])
PUSHES = np.array([(1, -1), (0, 1), (-1, 0), (1, -1)])
MOTION = wf.BrownianMotion(DRIFT, COVARIANCE)
BOX = [0.8578226, 0.7715122, 1.0720632, 0.9016686, 0.1516686, 0.0796054]
ACCURACY = 1e-5


def _graded(size, cells, halvings, spots):
    """A grid, with the cells at each spot halved again and again."""
    import skfem

    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, size, cells + 1)] * 2)
    return _halved(mesh, halvings, spots)


def _halved(mesh, halvings, spots):
    for _ in range(halvings):
        at = np.abs(mesh.p.T[:, None] - spots).sum(axis=2).min(axis=1) < 1e-12
        mesh = mesh.refined(np.flatnonzero(at[mesh.t].any(axis=0)))
    return mesh


def _queue_by_hand(size, cells, halvings, walls):
    """The basis, the generator's matrix, and the loads of the reflecting walls' local times."""
    import skfem
    from skfem.helpers import dot

    corners = size * np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    basis = skfem.Basis(_graded(size, cells, halvings, corners), skfem.ElementTriP4())

    def form(u, v, _):
        spread = np.tensordot(COVARIANCE, u.grad, 1)
        return np.tensordot(DRIFT, u.grad, 1) * v - dot(spread, v.grad) / 2

    matrix, loads = skfem.BilinearForm(form).assemble(basis), []
    for wall in walls:
        axis, push = wall % 2, PUSHES[wall]
        normal, tangent = np.eye(2)[axis] * (1 if wall < 2 else -1), np.eye(2)[1 - axis]
        k = normal @ COVARIANCE @ normal / (normal @ push)
        tau = tangent @ (COVARIANCE @ normal - k * push)
        side = basis.boundary(lambda x, wall=wall: np.isclose(x[wall % 2], size * (wall > 1)))
        along = skfem.BilinearForm(lambda u, v, _, axis=axis: u.grad[1 - axis] * v)
        matrix -= tau / 2 * along.assemble(side)
        loads.append(k / 2 * skfem.LinearForm(lambda v, _: v).assemble(side))
    return basis, matrix, loads


def _mean_time_by_hand(basis, matrix, fixed, start):
    import skfem

    ones = skfem.LinearForm(lambda v, _: v).assemble(basis)
    times = skfem.solve(*skfem.condense(-matrix, ones, D=basis.get_dofs(fixed)))
    return basis.probes(np.array(start, float)[:, None]) @ times


def _box_by_hand(cells, halvings):
    import skfem

    basis, matrix, loads = _queue_by_hand(2.5, cells, halvings, range(4))
    pinned = np.eye(1, basis.N, basis.N - 1)[0]
    density = skfem.solve(*skfem.condense(matrix.T.tocsr(), x=pinned, D=np.array([basis.N - 1])))
    moments = [skfem.LinearForm(lambda v, w, i=i: w.x[i] * v).assemble(basis) for i in (0, 1)]
    mass = skfem.LinearForm(lambda v, _: v).assemble(basis) @ density
    return np.array([*moments, *loads]) @ density / mass


def _overflow_by_hand(cells, halvings):
    basis, matrix, _ = _queue_by_hand(8, cells, halvings, range(2))
    return _mean_time_by_hand(basis, matrix, lambda x: np.isclose(x, 8).any(axis=0), (0, 0))


def _window_by_hand(cells, halvings):
    import skfem
    from skfem.models import laplace

    half = np.linspace(0, 0.45, cells // 2 + 1)
    mesh = skfem.MeshTri.init_tensor(np.r_[half, 0.5, 1 - half[::-1]], np.linspace(0, 1, cells + 1))
    mesh = _halved(mesh, halvings, np.array([(0.45, 0), (0.55, 0)]))
    basis = skfem.Basis(mesh, skfem.ElementTriP4())
    return _mean_time_by_hand(
        basis,
        laplace.assemble(basis) / -2,
        lambda x: (x[1] == 0) & (np.abs(x[0] - 0.5) < 0.05),
        (0.5, 1),
    )


def _box(rtol):
    network = wf.Reflected(MOTION, directions=PUSHES.T)
    steady = wf.StationaryLaw(wf.Box(0, (2.5, 2.5)), network, solver="fem", rtol=rtol)
    return np.append(steady.mean(), steady.local_time_rate)


def _overflow(rtol):
    network = wf.Reflected(MOTION, directions=PUSHES.T, sides=[0, 1])
    filling = wf.Simulation(wf.Box(0, (8, 8)), network, (0, 0), wf.FirstExit(), solver="fem")
    return filling.law(rtol=rtol).mean_exit_time()


def _window(rtol):
    from wedgeflow_polygon import Polygon

    room = Polygon([(0, 0), (0.45, 0), (0.55, 0), (1, 0), (1, 1), (0, 1)])
    walls = wf.Reflected(wf.BrownianMotion(), sides=[0, 2, 3, 4, 5])
    escape = wf.Simulation(room, walls, (0.5, 1), wf.FirstExit(), solver="fem")
    return escape.law(rtol=rtol).mean_exit_time()


def _cheapest(function, settings, reference, accuracy):
    """The quickest of the first few calls that are accurate enough."""
    good = (s for s in settings if np.abs(function(*s) / np.array(reference) - 1).max() <= accuracy)
    best = min(itertools.islice(good, 3), key=lambda each: seconds(lambda: function(*each)))
    return lambda: function(*best)


def fem_scripts():
    meshes = itertools.product((2, 4, 6, 8, 12, 16), (2, 4, 6, 9, 12, 15, 18))
    meshes = sorted(meshes, key=lambda mesh: mesh[0] ** 2 + 12 * mesh[1])
    for name, ours, theirs, reference in [
        ("the box's steady state", _box, _box_by_hand, BOX),
        ("overflow at 8", _overflow, _overflow_by_hand, 520.8787),
        ("a window of 0.1", _window, _window_by_hand, 2.178687),
    ]:
        script = _cheapest(theirs, meshes, reference, ACCURACY)
        solver = _cheapest(ours, [[1e-2], [1e-3], [1e-4], [1e-5]], reference, ACCURACY)
        yield f"{name} to 1e-5, over a script", ratio(solver, script), "<=", 3
        # No target: told that rtol, the solver is more accurate than the script, and says so.
        asked = ratio(lambda ours=ours: ours(ACCURACY), script)
        yield "  the same at rtol=1e-5, over a script", asked, "<=", np.inf


def fem_sampling():
    """Sampling's time is scaled up from a short run, to a 95% interval of 1e-3 of each mean.

    Its steps are long, and leave a bias above that; so this flatters it.
    """
    record = {i: wf.Integral(lambda t, x, i=i: x[:, int(i)] / 50, since=5) for i in "01"}
    network, box = wf.Reflected(MOTION, directions=PUSHES.T), wf.Box(0, (2.5, 2.5))
    sim = wf.Simulation(box, network, (1, 1), 55.0, scheme=wf.Euler(dt=0.04), record=record)

    def sampled():
        with warnings.catch_warnings(action="ignore", category=wf.AccuracyWarning):
            return sim.estimate(lambda s: np.column_stack(list(s.recorded.values())), 4000, rng=0)

    means = sampled()
    more = np.max(1.96 * means.standard_error / means.value / 1e-3) ** 2
    speed = more * ratio(sampled, lambda: _box(1e-3), 3)
    yield "the box's means to 1e-3, times faster than sampling", speed, ">=", 100


def fem_likelihood():
    from wedgeflow_fem import FiniteElements

    def race(drive, solver):
        leaky = wf.ItoProcess(lambda t, x: (drive, 1.2) - x @ [[1.5, 2], [2, 1.5]], 0.7)
        floored = wf.Reflected(leaky, sides=[0, 1])
        return wf.Simulation(wf.Box(0, (1, 1)), floored, (0, 0), wf.FirstExit(), solver=solver)

    rng, kept = np.random.default_rng(0), FiniteElements(mesh_of=race(1.8, "fem"))
    times, sides = 0.05 + rng.gamma(3, 0.3, 1000), 2 + (rng.random(1000) < 0.25)

    def likelihood():
        return race(rng.uniform(1.7, 1.9), kept).law(rtol=1e-4).log_likelihood(times, sides)

    likelihood()
    yield "a leaky race's likelihood on a kept mesh, pairs", pairs(likelihood, 1), "<=", 2_500_000


def _heston(rtol):
    root = np.array([[1, 0], [-0.7 * 0.8, 0.8 * np.sqrt(0.51)]])
    process = wf.ItoProcess(
        lambda t, x: np.column_stack([0.03 - x[:, 1] / 2, 1.5 * (0.04 - x[:, 1])]),
        lambda t, x: np.sqrt(x[:, 1, None, None]) * root,
    )
    above, start = wf.Box(low=(np.log(85), 0)), (np.log(100), 0.04)
    call = wf.Simulation(above, wf.Reflected(process, sides=[1]), start, wf.Killed(1), solver="fem")
    return call.expect(lambda s: np.exp(-0.03) * np.maximum(np.exp(s.x) - 100, 0), rtol=rtol).value


def _heston_by_quantlib(steps):
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed()))
        for r in (0.03, 0)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonModel(ql.HestonProcess(rate, dividend, spot, 0.04, 1.5, 0.04, 0.8, -0.7))
    payoff, expiry = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365)
    option = ql.BarrierOption(ql.Barrier.DownOut, 85, 0, payoff, expiry)
    option.setPricingEngine(ql.FdHestonBarrierEngine(model, steps, 2 * steps, steps))
    return option.NPV()


def fem_heston():
    """There is no target, so any ratio passes."""
    if importlib.util.find_spec("QuantLib"):
        grids = [[steps] for steps in (25, 35, 50, 70, 100, 140, 200)]
        theirs = _cheapest(_heston_by_quantlib, grids, 7.34407, 1e-4)
        slower = ratio(lambda: _heston(1e-4), theirs, 3)
        yield "Heston's barrier call at rtol=1e-4, over QuantLib to 1e-4", slower, "<=", np.inf


GROUPS = [fem_scripts, fem_sampling, fem_likelihood, fem_heston]
GROUPS *= bool(importlib.util.find_spec("wedgeflow_fem"))
