"""Choice and reaction time in a race of two negatively correlated accumulators.

The first to reach its threshold makes the choice. The published densities are from the manual of
the R package dynConfiR. Writes race_model.png.
"""

import attrs
import numpy as np

import wedgeflow as wf

race = wf.Simulation(
    domain=wf.Quadrant(corner=(1, 1), signs=(-1, -1)),  # below both thresholds
    process=wf.BrownianMotion(drift=(0.2, -0.2), covariance=[[1, -0.5], [-0.5, 1]]),
    start=(0, 0),
    until=wf.FirstExit(),
)
trials, law = race.sample(500_000, rng=0), race.law()

for choice in (0, 1):
    chosen = trials.side == choice
    loser = trials.position[chosen, 1 - choice]  # its distance from threshold models confidence
    print(
        f"choice {choice}: probability {chosen.mean():.4f} "
        f"(exact {law.exit_probability(choice):.4f}), "
        f"median decision time {np.median(trials.time[chosen]):.3f}, "
        f"median losing evidence {np.median(loser):.3f}"
    )

times, reference = np.array([0.75, 2.12, 2.55]), [0.33456555, 0.06671825, 0.04672944]
estimate = race.estimate(
    lambda s: (s.side[:, None] == 0) * (np.abs(s.time[:, None] - times) < 0.02) / 0.04, n=2e6, rng=1
)
for row in zip(times, estimate.value, law.exit_time_pdf(times, side=0), reference, strict=True):
    print(
        "density of choice 0 at {:.2f}: simulated {:.4f}, exact {:.8f}, published {:.8f}".format(
            *row
        )
    )

# Fitting: the log-likelihood of 300 trials, as the first accumulator's drift varies.
for drift in (0.0, 0.2, 0.4):
    model = attrs.evolve(race, process=attrs.evolve(race.process, drift=(drift, -0.2))).law()
    likelihood = model.exit_time_logpdf(trials.time[:300], side=trials.side[:300]).sum()
    print(f"drift {drift}: log-likelihood {likelihood:.1f}")

wf.plot.exit_times(race, trials).figure.savefig("race_model.png")
