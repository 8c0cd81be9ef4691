"""The closure where its sums are sampled, against routes that take every term."""

import numpy as np
import pytest
import scipy
import sympy as sp
import threadpoolctl

from tests.theory.community import plain
from theory import Community, Island, RefusalError
from theory._numerics import interpolation, powers
from theory._numerics.convolution import LogSequence, convolve
from theory.community import _imbalance, _states
from theory.community._product import ProductClosure
from theory.community._scout import start
from theory.community._smoothness import is_smooth
from theory.community._survey import survey
from theory.community._written_rates import WrittenRates
from theory.island._community import product_closure
from theory.island._convolution import convolution
from theory.island._rates import Rates

n, J = sp.symbols("n J")


@pytest.fixture
def every_term(monkeypatch):
    """Return a switch after which nothing is interpolated, sampled or transformed."""

    def switch():
        monkeypatch.setattr(interpolation, "SHORTEST", 10**9)
        monkeypatch.setattr(powers, "FOURIER_CELLS", 0)
        monkeypatch.setattr(_imbalance, "SAMPLED_FROM", 10**9)

    return switch


def test_interpolation_finds_a_jump_a_kink_and_a_witnessed_bump():
    k, asked = np.arange(20_000), []
    bump = 1.0 + (k == 12_345)
    truth = np.array([np.log(k + 0.1) + 1e-9 * (k > 7000), bump * np.maximum(k, 3001.5)])

    def evaluate(at):
        asked.extend(at)
        return truth[:, at]

    found = interpolation.interpolated(evaluate, 0, len(k), witness=bump[None])
    np.testing.assert_allclose(found, truth, rtol=1e-12)
    assert len(asked) < len(k) / 10
    assert interpolation.interpolated(evaluate, 0, len(k))[1, 12_345] < 0.6 * truth[1, 12_345]


@pytest.mark.parametrize(
    ("shape", "times", "start", "stop"),
    [(40, 29, 600, 2000), (1e-9, 29, 1, 2500), (0.05, 2999, 0, 2800), (3, 7, 0, 400)],
)
def test_powers_of_a_negative_binomial(shape, times, start, stop):
    def law(size, k):
        return scipy.stats.nbinom.logpmf(k, size, 0.5)

    found = powers.power(LogSequence(0, law(shape, np.arange(stop))), times, start, stop, 42)
    assert (found.start, found.stop) == (start, stop)
    assert np.ptp(found.log - law(times * shape, found.index)) < 1e-10


def test_a_convolution_that_no_tilt_levels():
    a = LogSequence(0, (np.arange(1500) / 20) ** 2)
    found = convolve(a, a, 0, 1500, 42)[0]
    sums = [scipy.special.logsumexp(a.log[: k + 1] + a.log[k::-1]) for k in range(0, 1500, 37)]
    np.testing.assert_allclose(found.log[::37], sums, atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    "m", [Island(30, 1e4, 1e-9, 1), Island(5, 1e4, 2, 1), Island(9, 1e4, 1, 0)]
)
def test_the_closure_gives_the_exact_laws_at_large_K(m):
    sad = product_closure(Rates.of(m)).sad
    k = np.arange(sad._extent())
    np.testing.assert_allclose(sad.logpmf(k), m.sad().logpmf(k), atol=1e-10, rtol=0)


@pytest.mark.parametrize("m", [Island(30, 1500, 1e-3, 0.05), Island(6, 1200, 1e-12, 0.99)])
def test_sampling_changes_no_digit_of_the_island(m, every_term):
    fast = product_closure(Rates.of(m)).sad
    every_term()
    slow, k = product_closure(Rates.of(m)).sad, np.arange(fast._extent())
    np.testing.assert_allclose(fast.logpmf(k), slow.logpmf(k), atol=1e-10, rtol=0)


def test_sampling_misses_no_spike_in_rates_that_are_no_products(every_term):
    spike = sp.Piecewise((3, sp.Eq(J, 1700)), (2, sp.Eq(n, 555)), (1, True))
    death = n * (1 + sp.sqrt((n + J) / 1900)) * spike
    fast, slow = (Community(0.05 + 2 * n, death, n, J, 8) for _ in range(2))
    k, imbalance = np.arange(fast.sad()._extent()), fast.imbalance()
    every_term()
    np.testing.assert_allclose(fast.sad().logpmf(k), slow.sad().logpmf(k), atol=1e-10, rtol=0)
    assert imbalance == pytest.approx(slow.imbalance(), rel=0.03)


def test_a_patch_of_states_that_no_sample_meets_still_counts(every_term):
    patch = sp.Piecewise((1, (n > 600) & (n < 604) & (J > 2400) & (J < 2404)), (0, True))
    fast, slow = (Community(0.5 + 2 * n, n * (1 + (n + J) / 3000 + patch), n, J, 4) for _ in "ab")
    found = fast.sad().logpmf(range(900))
    every_term()
    np.testing.assert_allclose(found, slow.sad().logpmf(range(900)), atol=1e-10, rtol=0)


def test_two_spikes_that_meet_in_a_sum_keep_the_exact_law():
    # Both rates are faster in some states, which divides those states' weights and no others.
    haste = sp.Piecewise((5, sp.Eq(J, 7911)), (1, True))
    spike = sp.Piecewise((5, sp.Eq(n, 4011)), (1, True))
    birth, death = (0.5 + 2 * n) * spike * haste, n * (1 + J / 8000) * spike * haste
    rates = WrittenRates(birth, death, n, J, 2, {})
    found = ProductClosure(rates, start(rates, survey(rates))).sad.logpmf(np.arange(3800, 4100))
    k = np.arange(10_000)
    f = scipy.special.gammaln(k + 0.25) - scipy.special.gammaln(k + 1) - np.log(5) * (k == 4011)
    g = np.cumsum(np.log(2 / (1 + k / 8000))) - np.log(5) * (k == 7911)
    exact = [f[i] + scipy.special.logsumexp(f[:-i] + g[i:]) for i in range(3800, 4100)]
    assert np.ptp(found - exact) < 1e-9


def test_which_rates_may_be_sampled():
    smooth = [(n + J) ** 1.5, n**2 / (n + 9), 1 - n / J, sp.exp(-J / 9), sp.sqrt(J - n)]
    one_edge = [sp.Max(0, 1 - J / 9), sp.Piecewise((1, J > 9), (2, True)), sp.tanh(n - 9)]
    bumps = [sp.exp(-((n - 9) ** 2)), 1 / (1 + (J - 9) ** 2), sp.floor(n / 2), sp.sin(J)]
    bumps += [sp.Max(0, 2 - abs(n - 9)), sp.Piecewise((1, sp.Eq(n, 9)), (2, True))]
    assert all(is_smooth([rate], n, J) for rate in smooth + one_edge)
    assert not any(is_smooth([rate], n, J) for rate in bumps)
    assert not is_smooth(one_edge[:2], n, J)


def test_sampling_changes_no_digit_of_closure_two(every_term):
    rates = Rates.of(Island(10, 120, 0.5, 0.3))
    fast = convolution(rates)._bulk
    every_term()
    np.testing.assert_allclose(fast, convolution(rates)._bulk, atol=1e-10, rtol=0)


def test_the_far_tail_against_the_plain_iteration():
    m = Island(7, 6, 0.4, 0.35)
    rates = Rates.of(m)
    W, _ = plain.closure(lambda k, _: rates.birth(k), lambda k, j: k * rates.death(k, j), 7, 130)
    tail = np.log(W.sum(axis=1)[:85])
    assert tail[-1] < -90
    np.testing.assert_allclose(m.sad().logpmf(range(85)), tail, atol=1e-8, rtol=0)


@pytest.mark.parametrize("m", [Island(410, 60, 0.1, 1), Island(23, 3, 1e-8, 1)])
def test_the_richness_against_the_urn(m):
    found, k = product_closure(Rates.of(m)).richness(), np.arange(m.S + 1)
    np.testing.assert_allclose(found.logpmf(k), m.richness().logpmf(k), atol=1e-9, rtol=0)


def test_the_richness_does_not_depend_on_where_f_is_cut():
    closure = product_closure(Rates.of(Island(150, 1.1, 1e-4, 0.9999)))
    found = closure.richness()._bulk
    closure._alone = lambda: 400
    np.testing.assert_allclose(found, closure.richness()._bulk, atol=1e-7, rtol=0)


def test_the_number_of_threads_changes_no_bit_and_is_restored():
    rates, found = Rates.of(Island(30, 1e5, 0.1, 0.5)), []
    for threads in (1, 2):
        with threadpoolctl.threadpool_limits(threads):
            before = threadpoolctl.threadpool_info()
            found.append(product_closure(rates).sad._bulk)
            assert threadpoolctl.threadpool_info() == before
    np.testing.assert_array_equal(*found)


def test_rates_that_mislead_the_early_newton_step_still_converge():
    model = Community(0.0016 + 2 * n, n * (1 + J / 97 + 1.9 * (n / J) ** 2), n, J, 5)
    assert model.imbalance() > 0.005


def test_requests_that_would_take_too_long_are_refused(monkeypatch):
    with pytest.raises(RefusalError, match="strong advantage"):
        Community(0.1 + 2 * n, n * (1 + (2 * J - n) / 1e5), n, J, 30).sad()
    with pytest.raises(RefusalError, match="mean_richness"):
        Island(10**5, 100, 0.1, 0.5).richness()
    with pytest.raises(RefusalError, match="narrow features"):
        Community(0.1 + 2 * n, n * (1 + (n + sp.floor(J / 2)) / 1e6), n, J, 3).sad()
    monkeypatch.setattr(_states, "MAX_CELLS", 1000)
    with pytest.raises(RefusalError, match="not sums of products"):
        Community(0.1 + 2 * n, n * (1 + sp.sqrt(n + J) / 5), n, J, 3).sad()
