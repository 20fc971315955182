"""Random numbers for the methods that need them."""

import zlib

import numpy as np

from femto_gym.problem.instance import Instance


def instance_rng(instance: Instance, seed: int) -> np.random.Generator:
    """A generator for this instance and seed, whatever the unit of time.

    With the seed alone, a study that keeps one seed would toss the same coins on every instance,
    and its mean would never settle.
    """
    fastest = instance.service_time.argmin(axis=0).astype("<i8")
    return np.random.default_rng([seed, zlib.crc32(fastest.tobytes())])
