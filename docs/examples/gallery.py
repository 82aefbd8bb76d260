"""The picture in the README: one call from wedgeflow.plot for each panel. Writes gallery.png."""

import matplotlib.pyplot as plt

import wedgeflow as wf

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")

queue = wf.Reflected(wf.BrownianMotion((-1, 0), [[2, -1], [-1, 2]]), directions=[[1, 0], [-1, 1]])
oblique = wf.Simulation(wf.Quadrant(), queue, (1, 1), 1.5, scheme=wf.Euler(500))
wf.plot.paths(oblique, 3, rng=4, ax=left).set_title("Oblique reflection")

reflex = wf.Simulation(wf.Wedge(4.6), wf.BrownianMotion(drift=(-0.6, -0.9)), (0.3, 0.9), 1.5)
ends = reflex.sample(200_000, rng=0)
wf.plot.end_points(reflex, ends, ax=middle).set_title("Stopped in a reflex wedge")
wf.plot.exit_times(reflex, ends, ax=right).set_title("Its exit times")

figure.savefig("gallery.png", dpi=90)
