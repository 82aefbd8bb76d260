"""The score of independent groups, and its entries for a correlation between two half-lines.

Let aᵢ(s) be the mean rate of coordinate i's noise at time s, given how its trial ended at t. To
first order, a correlation ρ multiplies the likelihood by 1 + ρ·∫ a₁·a₂ ds, by Girsanov's theorem.

- A coordinate that exits is a Bessel bridge, whose mean is known.
- For a survivor, a(s) = ∫ₛᵗ f(r)·k(t − r) dr over the chance of survival. Here f is the exit
  density, and k(τ) is the slope at the wall of the chance of lasting a further τ.

Both are smooth in y = √((t − s)/s), so one Gauss rule in asinh y serves for all coordinates.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations

import numpy as np
from numpy.polynomial import legendre
from scipy.special import erf, erfcx

from wedgeflow._base.arrays import Array, take
from wedgeflow.laws.group import Group
from wedgeflow.laws.line.half import HalfLine
from wedgeflow.score import Score

_BLOCK = 256  # trials evaluated at once, so that the work stays in the cache


def joined(groups: list[Group], parts: list[Score], dimension: int, sides: int) -> Score:
    """The groups' scores, each in its place among all coordinates and sides."""
    if (groups[0].axes, groups[0].sides) == (list(range(dimension)), list(range(sides))):
        return parts[0]
    total = Score._zeros(len(parts[0].value), dimension, sides)
    for group, part in zip(groups, parts, strict=True):
        total.value[:] += part.value
        total.time[:] += part.time
        total.start[:, group.axes], total.drift[:, group.axes] = part.start, part.drift
        total.covariance[:, np.array(group.axes)[:, None], group.axes] = part.covariance
        total.sides[:, group.sides] = part.sides
    return total


def add_links(
    covariance: Array, groups: list[Group], parts: list[Score], side: int, t: Array, row: Array
) -> None:
    """Fill in the entries for each pair of half-lines."""
    found = [(a, b.value) for a, b in zip(groups, parts, strict=True) if isinstance(a, HalfLine)]
    if len(found) < 2:
        return
    lines, stays = [line for line, _ in found], np.array([logs for _, logs in found])
    fields = ((line.gaps[0], line.drift, line.length) for line in lines)
    gaps, drifts, lengths = np.stack([[take(v, row) + 0 * row for v in f] for f in fields], 1)
    # Paths that never end drift away from every wall, and after this long they are out of reach.
    root = np.sqrt(np.where(t < np.inf, t, (100 / drifts**2 + 2 * gaps / drifts).max(axis=0)))
    winner = next((i for i, line in enumerate(lines) if side in line.sides), None)
    for first in range(0, len(t), _BLOCK):
        part = np.s_[..., first : first + _BLOCK]
        links = _links(gaps[part] / root[part], drifts[part] * root[part], stays[part], winner)
        for i, j in combinations(range(len(lines)), 2):
            (a,), (b,) = lines[i].axes, lines[j].axes
            entry = links[i, j] / (2 * lengths[i][part] * lengths[j][part])
            covariance[:, a, b][part] = covariance[:, b, a][part] = entry


def _links(x: Array, v: Array, stays: Array, winner: int | None) -> Array:
    """The derivatives in each pair's correlation, with shape ``(k, k, n)``.

    The arguments have a row for each of k coordinates, in units in which the trial lasts 1:
    the start's height, the drift away from the wall, and the log of survival.
    """
    scale = 1 / np.maximum(np.maximum(x, np.abs(v)).max(axis=0), 1)
    end = np.arcsinh(7.5 / (x.min(axis=0) * scale))  # any earlier, no path has met its wall
    nodes, weights, running = _rule(8 * math.ceil(min(end.max(), 30) * 1.2 + 2))
    y, slope = scale * np.sinh(nodes * end), scale * end * np.cosh(nodes * end)
    s = 1 / (1 + y * y)
    root, ds = y * np.sqrt(s), 2 * y * s * s * slope
    rates, first = np.empty((len(x), *y.shape)), np.empty(x.shape)
    for i, (gap, drift) in enumerate(zip(x, v, strict=True)):
        if i == winner:
            q = gap * y
            rates[i] = erf(q / math.sqrt(2)) * (1 / gap - gap) - drift
            rates[i] -= math.sqrt(2 / math.pi) * np.exp(np.maximum(-q * q / 2, -200)) / y
            first[i] = 1 / gap - gap - drift
            continue
        # k is a normal density times a factor, and twice the drift if that is away from the wall.
        exits, speed = -((gap + drift * s) ** 2) / (2 * s) - stays[i], np.abs(drift) * root
        factor = math.sqrt(2 / math.pi) - speed * erfcx(speed / math.sqrt(2))
        density = np.exp(np.maximum(exits - speed * speed / 2, -200)) * factor / root
        density += 2 * np.maximum(drift, 0) * np.exp(np.clip(exits, -200, 200))
        density *= gap / math.sqrt(2 * math.pi) * ds / (s * np.sqrt(s))
        rates[i], first[i] = running @ density, weights @ density
    earliest = 1 / (1 + (scale * np.sinh(end)) ** 2)
    later = np.einsum("iqn,jqn->ijn", rates * (weights[:, None] * ds), rates)
    return np.asarray(later + first * first[:, None] * earliest)


@cache
def _rule(count: int) -> tuple[Array, Array, Array]:
    """Gauss's nodes and weights on (0, 1), and the matrix that integrates up to each node."""
    nodes, weights = legendre.leggauss(count)
    to_series = np.linalg.inv(legendre.legvander(nodes, count - 1))
    running = legendre.legvander(nodes, count) @ legendre.legint(to_series, lbnd=-1)
    return (1 + nodes[:, None]) / 2, weights / 2, running / 2
