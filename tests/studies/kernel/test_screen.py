"""The screen may save work, and must never change a count. Its reference is the exact path on the same draws."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from truecover_studies.kernel import driver, screen
from truecover_studies.kernel.curves import tabulated_log
from truecover_studies.kernel.keys import BLOCK
from truecover_studies.kernel.outcomes import CHANCE, DOF
from truecover_studies.kernel.rules import RULES, Rule
from truecover_studies.kernel.tile import STATISTICS

INF = np.inf
PAIRS = [(2, (2, 2)), (2, (2, INF)), (2, (3, 14)), (2, (2, 10**7)), (2, (60, 300))]
OTHERS = [(1, (1, 4)), (2, (2,)), (2, (3, 5, INF)), (3, (3, 3)), (7, (7, 9))]
NAMED = ["tv", "gv", "hy", "nvm", "yao", "ky"]


def hostile_cells(p, m, count):
    """Scales from 1e-90 to 1e90, condition numbers up to 1e13, shares down to 1e-12, and inputs of rank 1 or 0."""
    rng = np.random.default_rng([p, m])
    roots = rng.standard_normal((count, m, p, p)) * 10 ** rng.uniform(-6, 0, (count, m, 1, p))
    roots[::2] = rng.standard_normal(roots[::2].shape)
    if m > 1:
        roots[::3, 1, :, 1:] = 0
        roots[::7, 1] = 0
        roots[::5, 1] *= 1e-6
    mixing = rng.standard_normal((count, 1, p, p)) * 10 ** rng.uniform(-4, 0, (count, 1, 1, p))
    mixing[::4] = np.eye(p)
    roots = 10 ** rng.uniform(-45, 45, (count, 1, p, 1)) * (mixing @ roots)
    roots[1::2] /= np.linalg.norm(roots[1::2], axis=(1, 3), keepdims=True)
    return rng.integers(0, 2**64, (count, 2), np.uint64), roots @ roots.mT


def kernel_for(names, p, dofs, level=0.95, measures=()):
    return driver.Kernel([RULES[name](p, dofs, level) for name in names], p, dofs, measures)


def unscreened(kernel):
    kernel.limits = None
    return kernel


@pytest.fixture
def screens(monkeypatch):
    """Those of the calls so far, which still hold their last block's estimates."""
    made = []
    monkeypatch.setattr(driver, "new_screen", lambda *given: made.append(screen.new_screen(*given)) or made[-1])
    return made


@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
@pytest.mark.parametrize(("p", "dofs"), PAIRS + OTHERS)
def test_the_counts_are_those_of_the_exact_path(p, dofs, level):
    keys, true = hostile_cells(p, len(dofs), 200 // p**2)
    for names in (NAMED, ["gv"], list(RULES)):
        screened, exact = (kernel_for(names, p, dofs, level, ["paired"]) for _ in range(2))
        assert screened.limits is not None
        for found, expected in zip(
            screened.tally(keys, true, 37, 4000), unscreened(exact).tally(keys, true, 37, 4000), strict=True
        ):
            assert_array_equal(found, expected)


@pytest.mark.parametrize(("p", "dofs"), PAIRS + OTHERS)
def test_the_slack_bounds_the_errors_with_room_to_spare(screens, p, dofs):
    kernel, exact = kernel_for(NAMED, p, dofs), kernel_for([*NAMED, "chi2"], p, dofs, measures=["dof"])
    kernel.limits, judged = kernel.limits._replace(floor=np.float32(0)), 0
    for key, true in zip(*hostile_cells(p, len(dofs), 120), strict=True):
        kernel.tally(key[None], true[None], 0, BLOCK)
        rows, outcomes = screens[-1].rows[:, :BLOCK], exact.judge(*driver.draw(key, true, dofs, 0, 1))
        usable = rows[screen.SLACK] < screen.MOST_SLACK
        rows, outcomes, judged = rows[:, usable], outcomes[..., usable], judged + usable.sum()
        log_t_squared = np.log(exact.methods[-1].critical_value(np.zeros(1))) - outcomes[-1, CHANCE]
        assert (abs(rows[screen.LOG_T_SQUARED] - log_t_squared) < 0.75 * rows[screen.SLACK] + 2e-5).all()
        if (p, dofs) in PAIRS:
            x = kernel.limits.weights @ rows[: len(STATISTICS)]
            assert (abs(x - min(dofs) / outcomes[:-1, DOF]) < rows[screen.SLACK]).all()  # It allows for 8 times this.
    assert judged > 120 * BLOCK / 4


@pytest.mark.parametrize(("p", "dofs"), PAIRS + OTHERS)
def test_a_tie_is_left_to_the_exact_path(p, dofs):
    for key, true in zip(*hostile_cells(p, len(dofs), 8), strict=True):
        errors, estimated = driver.draw(key, true, dofs, 0, 1)
        unit = driver.Kernel([Rule(np.ones_like)], p, dofs)
        t_squared = np.exp(-unit.judge(errors[:1], estimated[:1])[0, CHANCE, 0])
        for factor, covered in ((1 + 1e-9, 1), (1 - 1e-9, 0)) if np.isfinite(t_squared) else ():
            kernel = driver.Kernel([Rule(lambda x, k2=t_squared * factor: np.full(x.shape, k2))], p, dofs)
            assert kernel.tally(key[None], true[None], 0, 1)[0][0, 0, 0] == covered


@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
@pytest.mark.parametrize("dofs", [(2, 2), (2, INF), (9, 14)])
def test_the_polynomials_hold_the_table_between_their_points(dofs, level):
    kernel = kernel_for(NAMED, 2, dofs, level)
    for rule, coefficients, (below, above, _, least) in zip(kernel.methods, *kernel.limits[1:3], strict=True):
        x = np.random.default_rng(0).uniform(least, 1, 50_000)
        largest = sum(rule.weights.values()) if len(rule.weights) == 1 else 1
        excess = tabulated_log(rule, x * largest / min(dofs)) - np.polyval(coefficients[::-1].astype(float), x)
        assert -below < excess.min() <= excess.max() < above
        assert below + above < 0.02


@pytest.mark.parametrize(("dofs", "most"), [((2, 2), 0.05), ((7, 14), 0.003)])
def test_only_near_ties_and_nearly_singular_draws_are_left(screens, dofs, most):
    kernel, true = kernel_for(["tv", "gv", "hy"], 2, dofs), np.array([[[[1, 0.8], [0.8, 1]], [[4, 0], [0, 0.25]]]])
    kernel.limits = kernel.limits._replace(floor=np.float32(0))
    for block in range(20):
        kernel.tally(np.ones((1, 2), np.uint64), true, block * BLOCK, (block + 1) * BLOCK)
    assert np.mean([made.doubtful[:BLOCK] for made in screens]) < most
