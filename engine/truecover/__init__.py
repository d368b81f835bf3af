"""Confidence regions for vector and complex quantities.

The names in ``__all__`` are the public interface. Leading array axes are a batch throughout.
"""

from .dof import (
    generalized_variance_dof,
    hybrid_dof,
    krishnamoorthy_yu_dof,
    nel_van_der_merwe_dof,
    total_variance_dof,
    welch_satterthwaite_dof,
)
from .errors import (
    CovarianceError,
    InputError,
    NonFiniteError,
    SingularCovarianceError,
    TruecoverError,
    UnboundedRegionError,
)
from .estimate import Budget, Estimate, linear_combination, type_a
from .factors import chebyshev_coverage_factor, gaussian_coverage_factor, hotelling_critical_value
from .methods import confidence_region
from .regions import Box, Ellipsoid, Region, YaoRegion

__version__ = "0.1.0"

__all__ = [
    "Box",
    "Budget",
    "CovarianceError",
    "Ellipsoid",
    "Estimate",
    "InputError",
    "NonFiniteError",
    "Region",
    "SingularCovarianceError",
    "TruecoverError",
    "UnboundedRegionError",
    "YaoRegion",
    "chebyshev_coverage_factor",
    "confidence_region",
    "gaussian_coverage_factor",
    "generalized_variance_dof",
    "hotelling_critical_value",
    "hybrid_dof",
    "krishnamoorthy_yu_dof",
    "linear_combination",
    "nel_van_der_merwe_dof",
    "total_variance_dof",
    "type_a",
    "welch_satterthwaite_dof",
]
