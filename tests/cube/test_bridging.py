"""Points that all spectra lack."""

import numpy as np
import pytest
from samples import SMALL_AXIS, small_image

import hyperfringe as hf


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.usefixtures("command", "blank_report")
def test_a_point_that_all_spectra_lack_is_bridged(lazy):
    whole, point = small_image(), np.abs(SMALL_AXIS - 2840).argmin()
    holed = whole.where(whole["wavenumber"] != SMALL_AXIS[point])
    holed = holed.chunk(y=1) if lazy else holed
    np.testing.assert_allclose(hf.chemogram(holed, (2800, 3000)), hf.chemogram(whole, (2800, 3000)), rtol=0.01)
    np.testing.assert_allclose(hf.normalize(holed), hf.normalize(whole), atol=0.005)
    with pytest.warns(hf.HyperfringeWarning, match=f"no value at {SMALL_AXIS[point]:.0f} cm-1.*bridged"):
        result = hf.run(holed, "a.zarr", recipe="tissue", settings={"smooth.window": 5})
    assert result["band_integral"].notnull().all() and result["band_integral_uncorrected"].notnull().all()
    assert not result["status"].any()


@pytest.mark.usefixtures("command", "blank_report")
def test_a_wide_gap_or_that_of_one_pixel_is_not_bridged():
    cube = small_image()
    cube[..., 100:104] = cube[0, 0, 200] = np.nan
    assert (
        hf.chemogram(cube, SMALL_AXIS[[90, 110]]).isnull().all()
        and hf.chemogram(cube, SMALL_AXIS[[190, 210]]).isnull().sum() == 1
    )
