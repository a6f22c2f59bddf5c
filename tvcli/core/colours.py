"""The colour basis in which photographs are restored."""

import numpy as np

from tvcli.core.arrays import Array

# From RGB to brightness and two colour differences. It is orthonormal, so white noise stays as it is.
OPPONENT: Array = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
