"""The factors by which calibration may multiply a held-out predictor."""

import numpy as np

# Under Cauchy's prior the slope stays near 1 unless the evidence is clear, and is then free.
LOG_SLOPES = np.linspace(-1.5, 1.5, 31)
LOG_SLOPE_PRIOR = -np.log1p((LOG_SLOPES / 0.2) ** 2)  # with the scale 0.2, and up to a constant
