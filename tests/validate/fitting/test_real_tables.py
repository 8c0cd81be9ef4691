"""Published fits to other people's tables; skipped where the tables are absent."""

import numpy as np
import pytest
from scipy import optimize, stats

from validate import fit, read_abundances, s_half


@pytest.mark.parametrize(
    ("name", "species"),
    [("benthos_biomass.csv", 40), ("gut_b.csv", 3470), ("produce_otus.tsv", 4095)],
)
def test_species_present(shared_data, name, species):
    assert len(read_abundances(shared_data / name)) == species


def test_moths_as_in_the_sads_vignette(shared_data):
    x = read_abundances(shared_data / "moths.csv")
    f = fit(x, "log-series")
    assert f.params["alpha"] == pytest.approx(40.24728, abs=1e-5)
    assert f.loglik == pytest.approx(-1087.713, abs=5e-4)
    assert f.octaves()["observed"].tolist() == [35, 11, 29, 32, 26, 32, 31, 13, 19, 5, 6, 0, 1]

    def excess(alpha):
        loglik = stats.logser.logpmf(np.asarray(x), x.sum() / (x.sum() + alpha)).sum()
        return 2 * (f.loglik - loglik) - stats.chi2.ppf(0.95, 1)

    exact = optimize.brentq(excess, 20, 40), optimize.brentq(excess, 41, 70)
    assert f.interval("alpha") == pytest.approx(exact, abs=1e-4)
    assert f.interval("alpha") == pytest.approx((28.015, 55.363), abs=2e-3)

    f = fit(x, "poisson-lognormal")
    assert f.params == pytest.approx({"mu": 1.996, "sigma": 2.187}, abs=2e-3)
    assert f.loglik == pytest.approx(-1086.07, abs=0.01)


def test_barro_colorado(shared_data):
    plot = read_abundances(shared_data / "bci_plots.csv", sample=5)
    assert fit(plot, "log-series").params["alpha"] == pytest.approx(37.96423, abs=5e-5)
    x = read_abundances(shared_data / "bci_plots.csv")
    assert (len(x), x.sum()) == (225, 21457)
    assert fit(x, "log-series").params["alpha"] == pytest.approx(35.05477, abs=1e-5)
    params = fit(x, "volkov").params
    assert params["theta"] == pytest.approx(47.2, abs=1)
    assert params["m"] == pytest.approx(0.1, abs=0.01)


def test_birds_are_on_the_transition(shared_data):
    x = read_abundances(shared_data / "global_birds.csv", column="Abundance estimate")
    f = fit(x, "beta-prime", discrete=False)
    assert (len(x), s_half(x), f.verdict().phase) == (9695, 114, "undecided")
    assert f.params["beta"] == pytest.approx(2.0403, abs=5e-5)
    assert f.loglik == pytest.approx(-145099.08, abs=5e-3)


def test_rounding_does_not_hide_a_boundary(shared_data):
    f = fit(read_abundances(shared_data / "gut_b.csv"), "volkov")
    assert f.boundary
    assert "m -> 1" in f.notes[0]
    assert f.interval("m")[1] == 1


def test_the_gut_is_dominated(shared_data):
    x = read_abundances(shared_data / "gut_a.csv")
    f = fit(x, "inverse-gamma", discrete=False)
    verdict = f.verdict()
    assert (len(x), s_half(x), verdict.phase) == (3993, 11, "dominance")
    assert verdict.beta == f.params["beta"]
    assert f.params == pytest.approx({"alpha": 1.23048, "beta": 1.30775}, abs=5e-6)
    assert f.loglik == pytest.approx(-24131.40, abs=5e-3)
    wider = fit(x, "beta-prime", discrete=False)
    assert wider.boundary
    assert "the inverse gamma" in wider.notes[0]
    assert wider.loglik == pytest.approx(f.loglik, abs=1e-3)
