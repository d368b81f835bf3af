"""The quasi estimator against closed forms and plain counting, and both estimators' intervals over many seeds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from truecover_studies.kernel import intervals, sobol
from truecover_studies.kernel.driver import Kernel
from truecover_studies.kernel.intervals import by_name, conditional_estimate, quasi_estimate
from truecover_studies.kernel.outcomes import MISS_SUMS, SUMS
from truecover_studies.kernel.quasi import QuasiKernel
from truecover_studies.kernel.rules import RULES

INF = np.inf
SEEDS = 200


def rules(names, p, dofs, level=0.95):
    return [RULES[name](p, dofs, level) for name in names]


def random_covariances(p, m, cells=1):
    roots = np.random.default_rng([p, m]).standard_normal((cells, m, p, p + 1))
    return roots @ roots.mT


def hotelling_coverage(critical_value, p, dof):
    return stats.f.cdf(critical_value * (dof - p + 1) / (dof * p), p, dof - p + 1)


@pytest.mark.parametrize(("p", "dof"), [(1, 1), (2, 2), (2, 40), (3, 3), (5, 9)])
def test_one_input_has_hotellings_distribution(p, dof):
    kernel = QuasiKernel(rules(["ky", "chi2"], p, (dof,)), p, (dof,))
    found = quasi_estimate(by_name(kernel.tally(1, random_covariances(p, 1), 0, 8192)[0][0]), 8192)
    exact = [0.95, hotelling_coverage(stats.chi2.ppf(0.95, p), p, dof)]
    assert (np.abs(found.coverage - exact) < 5 * found.error).all()
    assert found.error.max() < 5e-5  # Counting has 0.0024.


@pytest.mark.parametrize(
    ("p", "dofs"), [(2, (2, 3)), (2, (1, 1)), (1, (2, 9, INF)), (2, (INF, 4, 3, 30)), (3, (4, 1, INF)), (4, (5, 6))]
)
def test_every_sum_agrees_with_counting(p, dofs):
    names, measures, trials = ["tv", "ky", "yao", "box", "james"], ["dof", "paired"], 32_768
    if p < 3:  # The volume of Yao's region is slow beyond.
        measures.append("size")
    true, chosen = random_covariances(p, len(dofs)), rules(names, p, dofs)
    if len(dofs) > 2 and p > 1:
        true[:, 1] = np.ones((p, p))  # Of rank 1.
    weighted, differ = (x[0] / trials for x in QuasiKernel(chosen, p, dofs, measures).tally(1, true, 0, trials))
    counted, discordant = (
        x[0] / trials for x in Kernel(chosen, p, dofs, measures).tally(np.ones((1, 2), np.uint64), true, 0, trials)
    )
    weighted, counted = by_name(weighted), dict(zip(SUMS, counted.T, strict=True))

    def agree(found, expected, mean_square):
        # The weights are at most 4, so the difference has at most five times the variance of counting.
        assert (np.abs(found - expected) <= 4 * np.sqrt(5 * (mean_square + 1 / trials) / trials)).all()

    agree(1 - weighted["covered"], 1 - counted["covered"], 1 - counted["covered"])
    agree(weighted["failed"], counted["failed"], counted["failed"])
    agree(differ, discordant, discordant)
    for name in ("size", "dof"):
        agree(weighted[f"{name}_sum"], counted[f"{name}_sum"], counted[f"{name}_squares"])
    coverage = quasi_estimate({name: total * trials for name, total in weighted.items()}, trials).coverage
    assert (np.abs(coverage - counted["covered"]) < 4.5 * np.sqrt(coverage * (1 - coverage) / trials)).all()


@pytest.mark.parametrize("origin", [0, 2**20 - 1000, 2**50])
def test_sums_merge_over_any_cuts_of_trials_and_cells(origin):
    kernel, true = (
        QuasiKernel(rules(["hy", "ky"], 2, (2, 5)), 2, (2, 5), ["size", "paired"]),
        random_covariances(2, 2, 3),
    )
    whole = kernel.tally(7, true, origin, origin + 3000)
    parts = [kernel.tally(7, true, origin + start, origin + stop) for start, stop in ((0, 1), (1, 777), (777, 3000))]
    for total, pieces in zip(whole, zip(*parts, strict=True), strict=True):
        assert_allclose(sum(pieces), total, rtol=1e-12)
    assert_allclose(kernel.tally(7, true[2:], origin, origin + 3000)[0], whole[0][2:], rtol=1e-14)
    assert not np.allclose(kernel.tally(8, true, origin, origin + 3000)[0], whole[0], rtol=1e-6)


def test_a_method_without_a_region_covers_nothing():
    dofs = (1, 5)
    sums = by_name(QuasiKernel(rules(["min-dof"], 2, dofs), 2, dofs).tally(1, random_covariances(2, 2), 0, 1024)[0])
    assert quasi_estimate(sums, 1024).coverage.item() == 0
    counts = [intervals.quasi_count(sums[name], sums["weight"], 1024).item() for name in ("covered", "unbounded")]
    assert counts == [0, 1024]


@pytest.mark.parametrize("dof", [1, 2, 7, 300, 1e9])
def test_tabulated_chi_quantiles(dof):
    probability = np.r_[2.0**-62, 1e-9, np.linspace(0.001, 0.999, 97), 1 - 2.0**-31]
    assert_allclose(sobol._chi(dof, probability), stats.chi.ppf(probability, dof), rtol=2e-7)


def test_the_interval_of_counts_is_clopper_and_pearsons():
    for covered in (0, 1, 47, 50):
        found = conditional_estimate(np.array(covered), np.array(covered), 50)
        assert_allclose((found.low, found.high), stats.binomtest(covered, 50).proportion_ci(), atol=1e-9)


def welch_coverage(share, dof, level):
    """Of a scalar sample beside a known input, by quadrature over the sample's variance."""

    def missed(root):
        own = share * stats.chi2.ppf(root**4, dof) / dof
        total = own + 1 - share
        return 2 * stats.norm.sf(stats.t.isf((1 - level) / 2, dof * (total / own) ** 2) * total**0.5) * 4 * root**3

    return 1 - integrate.fixed_quad(missed, 0, 1, n=400)[0]


def known_truths(p, dofs, level):
    """Methods, covariances and their exact coverages, (cells, methods)."""
    if len(dofs) == 1:
        chi2 = hotelling_coverage(stats.chi2.ppf(level, p), p, dofs[0])
        return ["ky", "chi2"], np.eye(p)[None, None], [[level, chi2]]
    if p == 1:
        shares = np.array([0.01, 0.5, 0.9, 0.999])
        true = np.stack([shares, 1 - shares], axis=1)[..., None, None]
        return ["ky"], true, [[welch_coverage(share, dofs[0], level)] for share in shares]
    # Equal inputs pool to one Wishart matrix. min-dof then misses very rarely indeed.
    critical_values = [RULES[name](p, dofs, level).critical_value(np.zeros(1))[0] for name in ("min-dof", "chi2")]
    true = np.broadcast_to(np.eye(p), (1, len(dofs), p, p))
    return ["min-dof", "chi2"], true, [hotelling_coverage(np.array(critical_values), p, sum(dofs))]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["quasi", "conditional"])
@pytest.mark.parametrize(("p", "dofs"), [(2, (2,)), (1, (2, INF)), (2, (2, 2))])
def test_intervals_hold_a_known_truth(estimator, p, dofs):
    trials, cases = 4096, [(level, *known_truths(p, dofs, level)) for level in (0.95, 0.9999)]
    chosen = [rule for level, names, _, _ in cases for rule in rules(names, p, dofs, level)]
    true, truth = cases[0][2], np.hstack([case[3] for case in cases])
    if estimator == "quasi":
        kernel = QuasiKernel(chosen, p, dofs)
        sums = np.array([kernel.tally(seed, true, 0, trials)[0] for seed in range(SEEDS)])
        found = quasi_estimate(by_name(sums), trials)
    else:
        kernel = Kernel(chosen, p, dofs, ["conditional"])
        keys = np.random.default_rng(1).integers(2**63, size=(SEEDS, len(true), 2), dtype=np.uint64)
        sums = np.array([kernel.tally(key, true, 0, trials)[0] for key in keys])
        found = conditional_estimate(*(sums[..., SUMS.index(f"conditional_{x}")] for x in ("sum", "squares")), trials)
    held = ((found.low <= truth) & (truth <= found.high)).mean(axis=0)
    assert held.min() >= 0.9, held
    # Where nothing is said against it, the interval is no wider than its standard error implies.
    assert ((found.high - found.low)[found.resolved] < 4.3 * found.error[found.resolved] + 4 / trials).all()
    assert found.resolved.any()


def test_too_few_misses_are_flagged():
    kernel = Kernel(rules(["ky"], 2, (2,), 0.9999), 2, (2,), ["conditional"])
    sums = kernel.tally(np.ones((1, 2), np.uint64), np.eye(2)[None, None], 0, 10_000)[0].ravel()
    assert not conditional_estimate(*sums[-2:], 10_000).resolved


def test_a_pilot_asks_for_enough_trials():
    kernel, true = QuasiKernel(rules(["gv"], 2, (2, 2)), 2, (2, 2)), random_covariances(2, 2, 4)
    pilot = quasi_estimate(by_name(kernel.tally(1, true, 2**50, 2**50 + 2048)[0]), 2048)
    trials = int(intervals.quasi_trials_needed(pilot, 2048, 1e-3).max())
    assert trials.bit_count() == 1
    assert quasi_estimate(by_name(kernel.tally(1, true, 0, trials)[0]), trials).error.max() < 1e-3


def test_an_interval_survives_a_chance_of_missing_that_is_lost_in_rounding():
    missed = np.r_[0, 10.0 ** -np.arange(1, 25)]
    sums = dict.fromkeys(MISS_SUMS, missed * 64) | {
        "miss_squares": (missed * 32) ** 2,
        "failed": 0 * missed,
        "weight": 1024,
    }
    for found in (
        quasi_estimate(sums, 1024),
        conditional_estimate(1024 * (1 - missed), 1024 * (1 - missed) ** 2, 1024),
    ):
        assert ((found.low <= 1 - missed) & (1 - missed <= found.high)).all()
