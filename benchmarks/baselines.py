"""Other ways to count what the kernel counts: how often tv, gv and hy cover, for normal inputs.

Each takes the true covariances of the inputs' means, (m, p, p), their degrees of freedom and a number of trials.
"""

import numpy as np
from scipy import special, stats

LEVEL = 0.95


@np.errstate(divide="ignore", invalid="ignore")
def tuned_numpy(true, dofs, trials, rng):
    """p = 2 and two inputs: Bartlett draws from NumPy's generator, closed forms, and the kernel's own screen."""
    parts = []
    for covariance, dof in zip(true, dofs, strict=True):
        if np.isinf(dof):
            parts.append((covariance[0, 0], covariance[1, 0], covariance[1, 1]))
            continue
        (g11, _), (g21, g22) = np.linalg.cholesky(covariance * (2 / dof))
        a11 = np.sqrt(rng.standard_gamma(dof / 2, trials))
        cross = rng.normal(0, g22 / np.sqrt(2), trials)
        cross += g21 * a11
        a11 *= g11
        v22 = rng.gamma((dof - 1) / 2, g22 * g22, trials)
        v22 += cross * cross
        cross *= a11
        a11 *= a11
        parts.append((a11, cross, v22))
    x, y = np.linalg.cholesky(true.sum(axis=0)) @ rng.standard_normal((2, trials))
    u11, u12, u22 = (a + b for a, b in zip(*parts, strict=True))
    determinant = u11 * u22 - u12 * u12
    t_squared = (x * (u22 * x - 2 * u12 * y) + u11 * y * y) / determinant

    c = -2 * np.log1p(-LEVEL)
    doubtful = np.flatnonzero(t_squared > c)
    if np.isinf(dofs).all():
        return np.full(3, trials - len(doubtful))
    a, b = ([v[doubtful] if np.ndim(v) else v for v in part] for part in parts)
    t_squared, determinant, (w1, w2) = t_squared[doubtful], determinant[doubtful], 1 / dofs

    def spread(v11, v12, v22):
        return v11 * v11 + v22 * v22 + (v11 * v22 + v12 * v12) / 2

    tv = spread(*(p + q for p, q in zip(a, b, strict=True))) / (w1 * spread(*a) + w2 * spread(*b))
    one, two = a[0] * a[2] - a[1] * a[1], b[0] * b[2] - b[1] * b[1]
    mixed = determinant - one - two
    gv = determinant / np.cbrt((w1 * one + w2 * two) * ((w1 * one - w2 * two) ** 2 + w1 * w2 * mixed * mixed))
    nu = np.stack([tv, gv, np.clip((tv + gv) / 2, dofs.min(), dofs.sum())])
    return trials - np.count_nonzero(t_squared > nu * np.expm1(c / (nu - 1)), axis=1)


def _dofs(u, dofs):
    """ν_tv, ν_gv and ν_hy from Λ as the paper defines it, for covariances (trials, m, p, p)."""
    p = u.shape[-1]
    j, k = np.triu_indices(p)
    total, weighted = u.sum(axis=1), u / dofs[:, None, None]
    theta_trace = (total[:, j, j] * total[:, k, k] + total[:, j, k] ** 2).sum(axis=1)
    products = (weighted.reshape(*u.shape[:2], -1).mT @ u.reshape(*u.shape[:2], -1)).reshape(-1, p, p, p, p)
    lambda_ = products[:, j[:, None], j, k[:, None], k] + products[:, j[:, None], k, k[:, None], j]
    tv = theta_trace / np.trace(lambda_, axis1=1, axis2=2)
    log_theta = p * np.log(2) + (p + 1) * np.linalg.slogdet(total)[1]
    gv = np.exp((log_theta - np.linalg.slogdet(lambda_)[1]) / len(j))
    return np.stack([tv, gv, np.clip((tv + gv) / 2, dofs.min(), dofs.sum())])


def _t_squared(error, u):
    return (error * np.linalg.solve(u.sum(axis=1), error[..., None])[..., 0]).sum(axis=1)


def batched_numpy(true, dofs, trials, rng):
    """Any p and m: Bartlett draws, LAPACK on whole batches, and F evaluated only where T² exceeds χ²."""
    m, p, _ = true.shape
    bartlett, below = np.zeros((trials, m, p, p)), np.tril_indices(p, -1)
    bartlett[:, :, *below] = rng.standard_normal((trials, m, len(below[0])))
    bartlett[:, :, range(p), range(p)] = np.sqrt(rng.chisquare(dofs[:, None] - np.arange(p), (trials, m, p)))
    root = np.linalg.cholesky(true / dofs[:, None, None]) @ bartlett
    u = root @ root.mT
    t_squared = _t_squared(rng.standard_normal((trials, p)) @ np.linalg.cholesky(true.sum(axis=0)).T, u)
    doubtful = t_squared > special.chdtri(p, 1 - LEVEL)
    nu = _dofs(u[doubtful], dofs)
    missed = special.fdtr(p, nu - p + 1, t_squared[doubtful] * (nu - p + 1) / (nu * p)) > LEVEL
    return trials - missed.sum(axis=1)


def _raw_samples(true, dofs, trials, rng):
    sizes = (dofs + 1).astype(int)
    p = true.shape[-1]
    return [rng.standard_normal((trials, n, p)) @ np.linalg.cholesky(n * u).T for u, n in zip(true, sizes, strict=True)]


def textbook_numpy(true, dofs, trials, rng):
    """Raw samples, `numpy.linalg` and an F quantile for every trial."""
    samples, p = _raw_samples(true, dofs, trials, rng), true.shape[-1]
    deviations = [x - x.mean(axis=1, keepdims=True) for x in samples]
    u = np.stack([d.mT @ d / (nu * (nu + 1)) for d, nu in zip(deviations, dofs, strict=True)], axis=1)
    nu = _dofs(u, dofs)
    critical = nu * p / (nu - p + 1) * stats.f.ppf(LEVEL, p, nu - p + 1)
    return (_t_squared(sum(x.mean(axis=1) for x in samples), u) <= critical).sum(axis=1)


def gtc_loop(true, dofs, trials, rng):
    """One experiment at a time through GTC's uncertain complex numbers. It has ν_tv only."""
    import GTC

    covered = 0
    for samples in zip(*((x @ [1, 1j]).tolist() for x in _raw_samples(true, dofs, trials, rng)), strict=True):
        total = sum(GTC.type_a.estimate(sample) for sample in samples)
        v, x, y = total.v, total.x.real, total.x.imag
        t_squared = (v.ii * x * x - 2 * v.ri * x * y + v.rr * y * y) / (v.rr * v.ii - v.ri * v.ir)
        covered += t_squared <= GTC.reporting.k2_factor_sq(total.df, 100 * LEVEL)
    return np.array([covered])
