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
    DerivativeError,
    InputError,
    NonFiniteError,
    PropagationWarning,
    ResamplingWarning,
    SingularCovarianceError,
    ToleranceError,
    TruecoverError,
    UnboundedRegionError,
)
from .estimate import Budget, Estimate, linear_combination, type_a
from .factors import (
    chebyshev_coverage_factor,
    gauss_inequality_coverage_factor,
    gaussian_coverage_factor,
    hotelling_critical_value,
)
from .gtc import from_gtc
from .methods import confidence_region
from .monte_carlo import PropagatedSample, propagate_distributions
from .probability import (
    BootstrapProbability,
    IntegratedProbability,
    bootstrap_probability,
    box_coverage_factor,
    box_half_width,
    box_probability,
    disc_probability,
    disc_radius,
    integrate_density,
)
from .propagation import propagate
from .regions import Box, Ellipsoid, Region, YaoRegion
from .resampling.distribution import EmpiricalDistribution
from .resampling.generic import bootstrap
from .resampling.regression import LinearFit
from .resampling.replication import Adaptive
from .resampling.result import Bootstrap
from .resampling.roundness import RoundnessSeparation
from .resampling.trend import SeasonalTrend, period_means

__version__ = "0.1.0"

__all__ = [
    "Adaptive",
    "Bootstrap",
    "BootstrapProbability",
    "Box",
    "Budget",
    "CovarianceError",
    "DerivativeError",
    "Ellipsoid",
    "EmpiricalDistribution",
    "Estimate",
    "InputError",
    "IntegratedProbability",
    "LinearFit",
    "NonFiniteError",
    "PropagatedSample",
    "PropagationWarning",
    "Region",
    "ResamplingWarning",
    "RoundnessSeparation",
    "SeasonalTrend",
    "SingularCovarianceError",
    "ToleranceError",
    "TruecoverError",
    "UnboundedRegionError",
    "YaoRegion",
    "bootstrap",
    "bootstrap_probability",
    "box_coverage_factor",
    "box_half_width",
    "box_probability",
    "chebyshev_coverage_factor",
    "confidence_region",
    "disc_probability",
    "disc_radius",
    "from_gtc",
    "gauss_inequality_coverage_factor",
    "gaussian_coverage_factor",
    "generalized_variance_dof",
    "hotelling_critical_value",
    "hybrid_dof",
    "integrate_density",
    "krishnamoorthy_yu_dof",
    "linear_combination",
    "nel_van_der_merwe_dof",
    "period_means",
    "propagate",
    "propagate_distributions",
    "total_variance_dof",
    "type_a",
    "welch_satterthwaite_dof",
]
