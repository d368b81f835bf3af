"""Central moments that merge across chunks without cancellation (Pébay, Sandia report SAND2008-6212).

Moments are an array whose last axis holds the count, the mean, and the sums of the deviations' powers 2, 3 and 4.
"""

import numpy as np

from truecover.checks import Floats


def moments_of(values: Floats) -> Floats:
    """Of the finite values."""
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return np.zeros(5)
    mean = values.mean()
    deviations = values - mean
    with np.errstate(over="ignore", invalid="ignore"):
        squares = deviations**2
        return np.array([len(values), mean, squares.sum(), squares @ deviations, squares @ squares])


def merged(first: Floats, second: Floats) -> Floats:
    count = first[..., 0] + second[..., 0]
    share = second[..., 0] / np.maximum(count, 1)
    gap = second[..., 1] - first[..., 1]
    with np.errstate(over="ignore", invalid="ignore"):
        sums = _sums_about(first, share * gap) + _sums_about(second, (share - 1) * gap)
    return np.concatenate([np.stack([count, first[..., 1] + share * gap], axis=-1), sums], axis=-1)


def _sums_about(moments: Floats, shift: Floats) -> Floats:
    """The sums of powers of deviations from the mean plus a shift."""
    count, _, second, third, fourth = np.moveaxis(moments, -1, 0)
    shift = np.where(count > 0, shift, 0)
    return np.stack(
        [
            second + count * shift**2,
            third - 3 * shift * second - count * shift**3,
            fourth - 4 * shift * third + 6 * shift**2 * second + count * shift**4,
        ],
        axis=-1,
    )
