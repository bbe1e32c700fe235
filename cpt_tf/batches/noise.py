"""Random numbers that follow from a seed and an event's own objects, and from nothing else."""

import numpy as np

from cpt_tf.events.kinds import PADDING


def event_noise(inputs: dict[str, np.ndarray], seed: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return standard normal numbers for each event of a padded batch, as `[events, *shape]`.

    They are hashed from the seed and from the objects' pT, in any order. An event's number would
    not do, since it may be only its index in a file. Nor would its directions, which change under
    the symmetries that the draws respect.

    A longer first axis of `shape` adds numbers, and leaves the earlier ones as they were.
    """
    pt_bits = inputs["pt"].astype(np.float32).view(np.uint32).astype(np.uint64)
    is_real = inputs["kind"] != PADDING
    event_keys = np.sum(_mixed(pt_bits) * is_real, axis=1, dtype=np.uint64)
    seed_key = _mixed(np.array([seed % 2**64], np.uint64))
    keys = _mixed(event_keys ^ seed_key)
    counters = _mixed(np.arange(np.prod(shape), dtype=np.uint64))
    words = _mixed(keys[:, None] ^ counters)
    # Box and Muller's method, on the two halves of each word.
    radius = np.sqrt(-2 * np.log(_uniform(words)))
    angle = 2 * np.pi * _uniform(words >> 32)
    normal = radius * np.cos(angle)
    return normal.astype(np.float32).reshape(len(keys), *shape)


def _uniform(words: np.ndarray) -> np.ndarray:
    """Turn the lowest 32 bits into a number strictly between 0 and 1."""
    return ((words & 0xFFFFFFFF) + 0.5) / 2**32


def _mixed(words: np.ndarray) -> np.ndarray:
    """Scramble the bits of 64-bit words, by SplitMix64 (Steele, Lea and Flood, 2014)."""
    words = words + 0x9E3779B97F4A7C15
    words = (words ^ (words >> 30)) * 0xBF58476D1CE4E5B9
    words = (words ^ (words >> 27)) * 0x94D049BB133111EB
    return words ^ (words >> 31)
