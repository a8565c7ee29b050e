"""The unit of time: four nine-point Laplacians on one complex orbital, by SciPy on one core.

Usage: yardstick.py NX NY NZ. It runs in a process of its own, because the state of the heap decides
whether its temporaries cost page faults, and that can change its time threefold.
"""

import sys
from statistics import median
from timeit import repeat

import numpy as np
from scipy.ndimage import correlate1d

weights = np.array([-9, 128, -1008, 8064, -14350, 8064, -1008, 128, -9]) / 5040
function = np.random.default_rng(0).random([int(points) for points in sys.argv[1:]])


def laplacian() -> np.ndarray:
    return sum(correlate1d(function, weights, axis, mode="constant") for axis in range(3))


print(8 * median(repeat(laplacian, number=1, repeat=30)))
