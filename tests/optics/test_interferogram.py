import shutil

import numpy as np
import pytest
from helpers import gaussian
from scipy.signal import argrelextrema, windows

import hyperfringe as hf
from hyperfringe.optics import APODIZATIONS, interferogram_to_spectrum

SHIMADZU = {  # full width, peak and first side lobe for L = 1 cm
    "boxcar": (0.604, 2.000, -0.217),
    "triangular": (0.886, 1.000, 0.047),
    "happ-genzel": (0.908, 1.080, -0.006),
    "cosine": (0.820, 1.273, -0.071),
    "lorentz": (0.708, 1.264, -0.053),
    "gaussian": (1.192, 0.790, 0.0),
}


def line_shape(apodization):
    path = np.linspace(-1, 1, 8001)
    nu, line = interferogram_to_spectrum(
        np.cos(2 * np.pi * 1000 * path),
        2.5,
        apodization=apodization,
        zero_filling=128,
        burst=4000,
        phase_resolution=None,
    )
    nu, line = nu[line.argmax() :][:2000] - 1000, line[line.argmax() :][:2000]
    falling = slice(0, np.argmax(line < 0.4 * line[0]))
    return 2 * np.interp(-line[0] / 2, -line[falling], nu[falling]), line[0], line / line[0]


@pytest.mark.parametrize("name", SHIMADZU)
def test_line_shapes_match_the_table(name):
    width, peak, line = line_shape(name)
    lobes = line[argrelextrema(np.abs(line), np.greater)[0]]
    assert (width, peak, lobes[0]) == pytest.approx(SHIMADZU[name], abs=2e-3)


@pytest.mark.parametrize(("strength", "widening"), [("weak", 1.2), ("medium", 1.4), ("strong", 1.6)])
def test_norton_beer_widens_as_designed(strength, widening):
    assert line_shape(f"norton-beer-{strength}")[0] / line_shape("boxcar")[0] == pytest.approx(widening, abs=0.01)


def test_blackman_harris_equals_scipys():
    np.testing.assert_allclose(
        APODIZATIONS["blackman-harris-4"](np.abs(np.linspace(-1, 1, 99))), windows.blackmanharris(99)
    )


def source(nu):
    return gaussian(nu, 2200, 1500) * (1 - gaussian(nu, 1700, 60, 0.7))


def chirped(offsets, shift):
    nu = np.arange(0.0, 5000, 2)
    return 2 * np.cos(2e-4 * np.pi * np.outer(offsets + shift, nu) + 0.4 + 4e-8 * nu**2) @ source(nu)


@pytest.mark.parametrize(
    ("scan", "values"),
    [
        ("auto", lambda: chirped(np.arange(-300, 2000), 0.3)),
        ("single-sided", lambda: chirped(np.arange(-2000, 300), -0.4)),
        ("double-sided", lambda: chirped(np.arange(-2000, 2001), 0.3)),
        (
            "forward-backward",
            lambda: np.r_[chirped(np.arange(-2000, 2000), 0.3), chirped(np.arange(2010, -1990, -1), 0.1)],
        ),
    ],
)
def test_mertz_recovers_a_spectrum_from_a_chirped_scan(scan, values):
    nu, found = interferogram_to_spectrum(np.outer([1, 3], values()) + 50, 1.0, scan=scan)
    inside = (nu > 600) & (nu < 4000)
    np.testing.assert_allclose(found[:, inside] / [[1], [3]], [source(nu[inside])] * 2, atol=0.005)


@pytest.mark.parametrize(("name", "limit"), [("peach_juice.0", 0.001), ("test.0000", 0.005)])
@pytest.mark.parametrize(("raw", "stored"), [("interferogram", "sample"), ("reference-interferogram", "reference")])
def test_opus_interferograms_give_opus_spectra(shared, name, limit, raw, stored):
    ours, theirs = (hf.open_cube(shared / "real/interferograms" / name, variable=block) for block in (raw, stored))
    ours, theirs = ours.interp_like(theirs).values[4:-4], theirs.values[4:-4]
    assert np.linalg.norm(ours * (ours @ theirs) / (ours @ ours) - theirs) < limit * np.linalg.norm(theirs)


@pytest.mark.parametrize(
    ("sample", "background", "spectra"),
    [
        ("4_noimage_agg256.seq", "background_agg256.seq", "4_noimage_agg256.dat"),
        ("5_Mosaic_agg1024_0000_0001.drd", "background_agg1024.seq", "5_mosaic_agg1024.dmt"),
    ],
)
def test_agilent_interferograms_give_agilents_absorbance(shared, sample, background, spectra):
    folder = shared / "real/formats/agilent"
    ours, theirs = hf.open_cube(folder / sample, background=folder / background), hf.open_cube(folder / spectra)
    assert ours.chunks is not None
    np.testing.assert_allclose(ours.sel(wavenumber=theirs["wavenumber"], method="nearest"), theirs, atol=1e-3)


def test_interferograms_serve_when_they_are_all_there_is(shared, tmp_path):
    folder = shared / "real/formats/agilent"
    for ending in ("bsp", "seq"):
        shutil.copy(folder / f"4_noimage_agg256.{ending}", tmp_path)
    assert hf.open_cube(tmp_path).shape == (8, 8, 256)
    assert hf.open_cube(tmp_path / "4_noimage_agg256.bsp", zero_filling=2, apodization="boxcar").shape == (8, 8, 512)
    assert hf.open_cube(folder / "4_*").shape == (8, 8, 9)
    with pytest.raises(hf.HyperfringeError, match="scales differ"):
        hf.open_cube(tmp_path, background=folder / "background_agg256.dat")
