import numpy as np
import pytest

from hyperfringe.optics import absorbance_from_k, k_from_absorbance, kramers_kronig, lorentz_index

BANDS = [(1654, 30, 1e4), (1100, 60, 3e4), (2920, 25, 2e4)]
UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.3, 2.5, 5000)) + 10


@pytest.mark.parametrize(
    "nu",
    [np.arange(10.0, 7000), np.arange(7000, 10.0, -1), UNEVEN, UNEVEN[:3500], 1e4 / np.geomspace(1.5, 100, 8000)],
    ids=["even", "descending", "long uneven", "uneven", "even in log wavelength"],
)
def test_kramers_kronig_recovers_lorentz_oscillators(nu):
    index = lorentz_index(nu, BANDS, n_infinity=1.2)
    assert np.ptp(index.real) > 0.15
    np.testing.assert_allclose(kramers_kronig(nu, index.imag, n_infinity=1.2), index.real, atol=6e-4)


def test_even_and_uneven_routes_agree():
    nu = np.arange(900.0, 1900, 2)
    k = np.random.default_rng(1).random((2, nu.size))
    nudged = nu + 0.005 * (np.arange(nu.size) == 0)  # just uneven enough for the matrix
    np.testing.assert_allclose(kramers_kronig(nu, k)[:, 5:], kramers_kronig(nudged, k)[:, 5:], atol=1e-3)


def test_beer_lambert():
    absorbance = absorbance_from_k([1000.0], [0.1], 10)
    assert 10**-absorbance == pytest.approx(np.exp(-4 * np.pi * 0.1))
    assert k_from_absorbance([1000.0], absorbance, 10) == pytest.approx(0.1)
