"""The ranks of a budget's inputs, as far as their estimated covariances show them."""

from typing import Any

import numpy as np

from truecover.checks import Floats
from truecover.linalg import try_whitening

_NEGLIGIBLE = 1e-18
"""A share of the combined variance."""
_NEGLIGIBLE_IF_TOO_FEW = 1e-11
"""The same where ν < p, and full rank would forbid any region. A real share falls so low about once in 10⁵ samples."""


def shown_ranks(covariances: Floats, dofs: Floats) -> Any:
    """The rank that each input's true covariance can have, (..., m), going by its estimate.

    An estimate's rank is the true one if it is below ν. Otherwise it shows nothing: two readings of a complex quantity
    also lie on a line. A direction counts as empty where the input's variance there is lost in rounding.
    """
    p, combined = covariances.shape[-1], try_whitening(covariances.sum(axis=-3))
    shares = np.linalg.eigvalsh(combined.apply(covariances))
    rounding = np.minimum(1e-14 * combined.condition, 1e-7)[..., None] * shares[..., -1]
    negligible = np.maximum(rounding, np.where(dofs < p, _NEGLIGIBLE_IF_TOO_FEW, _NEGLIGIBLE))
    ranks = (shares > negligible[..., None]).sum(axis=-1)
    is_shown = ((ranks == 0) | (ranks + 1 <= dofs + 1e-9)) & ~combined.singular[..., None]
    return np.where(is_shown, ranks, p)
