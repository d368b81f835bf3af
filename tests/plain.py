"""The papers' formulas written out plainly, for one budget at a time. They share no code with truecover."""

from functools import cache

import numpy as np
from scipy import stats


@cache
def _pairs(p):
    """The elements (j, k) of an upper triangle as a column, and the same, (r, t), as a row."""
    r, t = np.triu_indices(p)
    return r[:, None], t[:, None], r, t


def wishart_covariance(u):
    """Willink and Hall, eq. 10, without its 1/ν."""
    j, k, r, t = _pairs(len(u))
    return u[j, r] * u[k, t] + u[j, t] * u[k, r]


def theta_and_lambda(us, dofs):
    return wishart_covariance(sum(us)), sum(wishart_covariance(u) / nu for u, nu in zip(us, dofs, strict=True))


def tv(us, dofs):
    theta, lambda_ = theta_and_lambda(us, dofs)
    return np.trace(theta) / np.trace(lambda_)


def gv(us, dofs):
    theta, lambda_ = theta_and_lambda(us, dofs)
    return (np.linalg.det(theta) / np.linalg.det(lambda_)) ** (1 / len(theta))


def hy(us, dofs):
    return np.median([min(dofs), (tv(us, dofs) + gv(us, dofs)) / 2, sum(dofs)])


def g(matrix):
    return np.trace(matrix @ matrix) + np.trace(matrix) ** 2


def shares(us):
    return [np.linalg.inv(sum(us)) @ u for u in us]


def nvm(us, dofs):
    return g(sum(us)) / sum(g(u) / nu for u, nu in zip(us, dofs, strict=True))


def ky(us, dofs):
    p = len(us[0])
    return p * (p + 1) / sum(g(b) / nu for b, nu in zip(shares(us), dofs, strict=True))


def yao(us, dofs, d):
    w = np.linalg.solve(sum(us), d)
    return 1 / sum((w @ u @ w / (d @ w)) ** 2 / nu for u, nu in zip(us, dofs, strict=True))


DOFS = {"tv": tv, "gv": gv, "hy": hy, "nvm": nvm, "ky": ky, "min-dof": lambda us, dofs: min(dofs)}


def hotelling(nu, p, level):
    return nu * p / (nu - p + 1) * stats.f.ppf(level, p, nu - p + 1)


def critical_value(method, us, dofs, level):
    p = len(us[0])
    c, terms = stats.chi2.ppf(level, p), list(zip(shares(us), dofs, strict=True))
    if method == "james":
        a = 1 + sum(np.trace(b) ** 2 / (2 * p * nu) for b, nu in terms)
        return c * (a + c * sum((np.trace(b @ b) + np.trace(b) ** 2 / 2) / (nu * p * (p + 2)) for b, nu in terms))
    if method == "johansen":
        d = sum(g(b) / nu for b, nu in terms) / 2
        return (p + 2 * d - 6 * d / (p + 2)) * stats.f.ppf(level, p, p * (p + 2) / (3 * d))
    if method in DOFS:
        return hotelling(DOFS[method](us, dofs), p, level)
    return {"chi2": c, "chebyshev": p / (1 - level)}[method]


def random_inputs(rng, p, m):
    """Well-conditioned covariances, and fractional degrees of freedom of at least p."""
    roots = rng.standard_normal((m, p, p + 3)) * np.exp(rng.standard_normal((m, 1, 1)))
    return roots @ roots.mT, p + rng.exponential(6, m)
