"""The protocol of corrections, and what they learn as plain arrays in the store."""

import inspect
import json
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numba
import numpy as np
import pytest
import zarr
from helpers import CHANNEL, spectra, tissue
from hypothesis import given
from hypothesis import strategies as st

import hyperfringe as hf
from hyperfringe import elementary
from hyperfringe.correction.joint import FringeRemoval
from hyperfringe.cube import Kernel, Output
from hyperfringe.cube.correcting import Chain
from hyperfringe.inversion.film.correction import Film
from hyperfringe.pipeline.plan import chunk_kernel, learn_all, make_plan
from hyperfringe.pipeline.recipe import load_recipe
from hyperfringe.store.learnt import load_learnt, save_learnt

NU = np.arange(1000.0, 3000, 4)
FRINGED = spectra(tissue(NU) + 0.03 * np.cos(np.linspace(0.05, 0.06, 24)[:, None] * NU), NU)


@pytest.mark.parametrize(("function", "section"), [(hf.remove_fringes, FringeRemoval), (hf.invert_film, Film)])
def test_a_function_and_its_section_have_the_same_defaults(function, section):
    parameters = inspect.signature(function).parameters
    for name in section.model_fields.keys() - {"normalize_at", "n_infinity"}:
        assert (parameters[name].default or None) == (getattr(section(), name) or None), name


@dataclass(frozen=True)
class Lowering:
    """A second correction, which takes off what the first has left at one point of the sample."""

    def check(self, nu):
        pass

    def learn(self, nu, sample):
        return sample[:, 0].mean()

    def kernel(self, nu, learnt):
        def lower(values):
            return {"corrected": values - learnt, "status": np.arange(len(values)) % 2 * 8}

        return Kernel(lower, {"corrected": Output({}, "wavenumber"), "status": Output({}, dtype="uint8")})


def test_corrections_learn_and_apply_in_turn_and_their_flags_add_up():
    plan, values = make_plan(load_recipe({"fringes": {"method": "azarfar"}}), FRINGED), FRINGED.values.astype("f4")
    values[1, 200] = np.nan
    first = chunk_kernel(plan, learn_all(plan, values))(values)
    plan = replace(plan, corrections=Chain({**plan.corrections.links, "lowering": Lowering()}))
    both = chunk_kernel(plan, learn_all(plan, values))(values)
    np.testing.assert_allclose(both["corrected"], first["corrected"] - first["corrected"][:, 0].mean(), atol=1e-6)
    assert both["status"][:4].tolist() == [0, 9, 0, 8]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["adaptive", "azarfar", "konevskikh"])
def test_a_stores_model_corrects_new_frames(tmp_path, scene, blank_report, method):
    recipe = {"fringes": {"method": method, **CHANNEL}, "pca": {"enabled": False}}
    stored = hf.run(scene["measured"][:2], tmp_path / "a.zarr", recipe=recipe)
    kernel = chunk_kernel(make_plan(load_recipe(recipe), scene["measured"]), load_learnt(str(tmp_path / "a.zarr")))
    np.testing.assert_allclose(kernel(scene["measured"].values[:2])["corrected"], stored["corrected"], atol=1e-5)
    error = (kernel(scene["measured"].values[2])["corrected"] - scene["truth"][2]).sel(wavenumber=slice(1800, 2700))
    assert (
        error.std()
        < {"adaptive": 0.01, "azarfar": 0.2, "konevskikh": 0.95}[method] * scene["measured"][2, ..., 450:900].std()
    )
    kinds = {array.dtype.kind for _, array in zarr.open_group(tmp_path / "a.zarr/learnt").arrays()}
    assert kinds <= set("biufc") and hf.open_cube(tmp_path / "a.zarr").attrs["variable"] == "corrected"


def test_a_model_that_is_damaged_foreign_or_no_record_is_not_used(tmp_path):
    store, root = str(tmp_path), tmp_path / "learnt/zarr.json"
    model = FringeRemoval(method="konevskikh").learn(NU, FRINGED.values.astype("f4"))
    save_learnt(store, model)
    sound = json.loads(root.read_text())
    assert load_learnt(store).learnt.description.kind.model == "sinusoids"
    root.write_text(json.dumps(sound | {"attributes": sound["attributes"] | {"version": "0.0"}}))
    assert load_learnt(store) is None
    root.write_text(json.dumps(sound))
    Path(store, "learnt/float32/c/0").unlink()
    assert load_learnt(store) is None
    with pytest.raises(TypeError, match="records of arrays"):
        save_learnt(store, [print])


@numba.njit
def elementary_functions(x):
    return (*elementary.cos_sin(x), elementary.exp(x), elementary.log(elementary.exp(x)))


@given(st.floats(-60, 60, width=32))
def test_the_vectorising_functions_agree_with_numpy(x):
    cosine, sine, grown, back = elementary_functions(np.float32(x))
    np.testing.assert_allclose([cosine, sine, grown / np.exp(x), back], [np.cos(x), np.sin(x), 1, x], atol=1e-5)


@pytest.mark.slow
def test_the_command_line_says_when_it_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    np.savetxt(tmp_path / "a.csv", np.c_[NU, FRINGED[0]], delimiter=",")
    call = [sys.executable, "-m", "hyperfringe", "thickness", tmp_path / "a.csv"]
    said = [subprocess.run(call, capture_output=True, text=True, check=True).stderr for _ in range(2)]
    assert [text.count("Compiling") for text in said] == [1, 0]
