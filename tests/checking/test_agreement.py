from statistics import NormalDist

import numpy as np
import pytest

from cpt_tf.checking.agreement import Agreement, Sums, of_shapes, of_totals


def counts(*values, weight=1.0):
    return Sums(np.array(values, float), np.array(values, float)).scaled(weight)


@pytest.mark.parametrize("weight", [1, 1e-6, 40])
def test_unweighted_counts_give_the_chi2_of_a_contingency_table(weight):
    # Both expect 40% and 60%: 10² (1/40 + 1/60 + 1/80 + 1/120).
    assert of_shapes(counts(30, 70), counts(90, 110, weight=weight)) == pytest.approx((6.25, 1))


def test_totals_differ_by_the_errors_of_both_sides():
    assert of_totals(counts(100, 20), counts(30, 50)) == pytest.approx((40**2 / 200, 1))
    assert of_totals(counts(120), counts(1e9, weight=1e-7)).chi2 == pytest.approx(20**2 / 100)


def test_sparse_bins_are_merged_and_too_few_events_are_not_tested():
    sparse = of_shapes(counts(0, 1, 29, 69, 1, 0), counts(2, 0, 88, 110, 0, 0))
    assert sparse == pytest.approx((6.25, 1))
    assert of_shapes(counts(4, 4), counts(900, 900)) is None
    assert of_shapes(counts(0, 0), counts(900, 900)) is None


@pytest.mark.parametrize(("chi2", "degrees", "p"), [(10.83, 1, 1e-3), (45.31, 20, 1e-3)])
def test_the_significance_follows_the_tables(chi2, degrees, p):
    expected = -NormalDist().inv_cdf(p)
    assert Agreement(chi2, degrees).significance == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("data", "simulation", "negative", "least"),
    [(2000, 2000, 0, 0.93), (60, 5000, 0, 0.9), (5000, 100, 0, 0.9), (5000, 2000, 0.25, 0.75)],
)
def test_like_samples_agree_within_their_errors(data, simulation, negative, least):
    rng = np.random.default_rng(0)
    shape = np.diff(1 - np.exp(-np.linspace(0, 5, 21)))
    ratios = []
    for _ in range(400):
        plus, minus = (rng.poisson(simulation * shape * x) for x in (1 - negative, negative))
        found = of_shapes(counts(*rng.poisson(data * shape)), Sums(plus - minus, plus + minus))
        ratios.append(found.chi2 / found.degrees_of_freedom)
        assert found.significance < 4
    assert least < np.mean(ratios) < 1.07
