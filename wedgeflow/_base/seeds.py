"""Seeds, and the independent streams that descend from them."""

from __future__ import annotations

from typing import cast

import numpy as np

from wedgeflow._base import checks
from wedgeflow._base.checks import Seed


def root_seed(rng: Seed) -> np.random.SeedSequence:
    """The seed from which a run's streams descend."""
    if isinstance(rng, np.random.SeedSequence):
        return rng
    if isinstance(rng, np.random.RandomState):
        return np.random.SeedSequence(rng.randint(2**31, size=8).tolist())
    if isinstance(rng, np.random.Generator | np.random.BitGenerator):
        return np.random.SeedSequence(np.random.default_rng(rng).integers(2**63, size=4).tolist())
    return checks.seeded(np.random.SeedSequence, rng)


def child_seed(root: np.random.SeedSequence | int, index: int) -> np.random.SeedSequence:
    """The child that `spawn` would give, without advancing the user's SeedSequence."""
    if isinstance(root, int):
        return np.random.SeedSequence(root, spawn_key=(index,))
    key = (*root.spawn_key, index)
    return np.random.SeedSequence(root.entropy, spawn_key=key, pool_size=root.pool_size)


def spawned_seed(rng: np.random.Generator) -> np.random.SeedSequence:
    """A new seed from one of our own generators, whose draws it leaves unchanged."""
    return cast("np.random.SeedSequence", rng.bit_generator.seed_seq).spawn(1)[0]


def generator(seed: np.random.SeedSequence) -> np.random.Generator:
    """A stream from SFC64, the fastest of NumPy's bit generators."""
    return np.random.Generator(np.random.SFC64(seed))
