"""The probability that a region holds: by quadrature for boxes and discs, and by sampling for anything else.

References: G. Iuculano, A. Zanobini, A. Lazzari and G. Pellegrini Gualtieri, "Measurement uncertainty in a
multivariate model: a novel approach", IEEE Trans. Instrum. Meas. (2003); G. Iuculano, A. Zanobini and G. Pellegrini,
"A computational method in the construction of a probability region of confidence".
"""

from .sampling import BootstrapProbability, IntegratedProbability, bootstrap_probability, integrate_density
from .shapes import box_coverage_factor, box_half_width, box_probability, disc_probability, disc_radius

__all__ = [
    "BootstrapProbability",
    "IntegratedProbability",
    "bootstrap_probability",
    "box_coverage_factor",
    "box_half_width",
    "box_probability",
    "disc_probability",
    "disc_radius",
    "integrate_density",
]
