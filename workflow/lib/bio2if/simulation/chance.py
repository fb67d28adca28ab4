"""Random numbers that depend on nothing but their place in a stream, for a neuron that is noisy.

A stream is a `key`. A run's start draws at the key itself, and its n-th spike at ``key + n``.
"""

import numpy as np

from bio2if.errors import whole
from bio2if.runtime.compiling import inlined, kernel


def key_of(seed: int) -> int:
    """Return the stream of a user's seed."""
    return int(np.random.SeedSequence(whole("seed", seed, 0)).generate_state(1, np.uint64)[0]) >> 1


@inlined
def scrambled(x: np.uint64) -> np.uint64:
    """Return the SplitMix64 hash of Steele, Lea and Flood (2014), good in its upper bits."""
    x *= np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)


@inlined
def chance(place: int) -> float:
    """Return a number between 0 and 1."""
    return (float(scrambled(~np.uint64(place)) >> np.uint64(11)) + 0.5) * 2.0**-53


@kernel
def chance_at(place: int) -> float:
    """Return `chance` to Python."""
    return chance(place)
