"""The model of JCGM 100:2008 (GUM), annex H.2, whose five simultaneous observations are in gum-h2.csv."""

import numpy as np


def impedance(V, I, phi):  # noqa: E741
    """Resistance and reactance in ohms, from volts, milliamperes and radians."""
    magnitude = 1000 * V / I
    return {"R": magnitude * np.cos(phi), "X": magnitude * np.sin(phi)}
