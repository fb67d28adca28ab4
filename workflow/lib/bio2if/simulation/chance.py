"""Random numbers for a neuron with spiking noise.

Each number is a hash of an integer, its place, so there is no generator whose state would have to
be kept or shared between threads. A stream of numbers is named by its first place, the `key`. A run
draws at ``key`` when it starts, and at ``key + n`` after its n-th spike.
"""

import numpy as np

from bio2if.errors import require_integer
from bio2if.runtime.compiling import inlined, kernel


def key_from_seed(seed: int) -> int:
    """Return the key of the stream for a user's seed. It has 63 bits, to fit a signed integer."""
    sequence = np.random.SeedSequence(require_integer("seed", seed, 0))
    return int(sequence.generate_state(1, np.uint64)[0]) >> 1


@inlined
def splitmix64(x: np.uint64) -> np.uint64:
    """Return the SplitMix64 hash of Steele, Lea and Flood (2014). Use only its upper bits."""
    x *= np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)


@inlined
def chance(place: int) -> float:
    """Return the uniform random number at this place, strictly above 0 and at most 1."""
    upper_53_bits = splitmix64(~np.uint64(place)) >> np.uint64(11)
    return (float(upper_53_bits) + 0.5) * 2.0**-53


@kernel
def chance_at(place: int) -> float:
    """Return ``chance(place)``. Python can call this one; only kernels can call `chance`."""
    return chance(place)
