"""A study of many samples, against plain NumPy and pandas on the samples' own stores."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_result, gaussian, spectra, tissue, write_envi
from study import write_samples

import hyperfringe as hf

NU = np.linspace(900, 3600, 280)
HOSTILE = "=<img src=x onerror=alert(1)>/$$x$$"
RECIPE = """
fringes = {method = "konevskikh", silent = [1850, 2700]}
mask = {enabled = true, peak = 1655, band = [1600, 1700]}
chemogram = {bands = {lipid = [2850, 3000], protein = [1480, 1720]}}
pca = {regions = [[950, 1800], [2800, 3000]], center = true}
segment = {classes = 2}
cells = {enabled = true}
"""
BATCH = ("batch", "data/*", "-o", "study", "--samples", "data/sheet.csv", "--recipe", "recipe.toml")


def image(side, lipid=0.0, amount=1.0, seed=0, nu=NU):
    """A square cell with a margin of two pixels."""
    random = np.random.default_rng(seed)
    inside = np.pad(random.uniform(0.9, 1.1, (side, side + 1)), 2)[..., None] * amount
    values = inside * (tissue(nu) + gaussian(nu, 2925, 50, lipid)) + 0.01 * np.cos(0.03 * nu)
    return spectra(values + random.normal(0, 0.001, values.shape), nu)


def write_study(folder):
    (folder / "data/t2").mkdir(parents=True)
    for seed, (name, side, lipid) in enumerate(
        [("c1", 4, 0.0), ("c2", 9, 0.02), ("t1", 5, 0.1), ("t2/0", 4, 0.12), ("t2/1", 4, 0.12)]
    ):
        write_envi(folder / f"data/{name}.hdr", image(side, lipid, seed=seed))
    rows = ["file;name;treatment;cell", f"t1.hdr;{HOSTILE};-20;a", "t2;;-20;b", "c1;;control;c", "c2.dat;;control;d"]
    (folder / "data/sheet.csv").write_text("\n".join(rows))
    (folder / "recipe.toml").write_text(RECIPE)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    write_study(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hyperfringe.report.page.page", lambda *_: "<title>· hyperfringe</title>")
        hf.batch(folder / "data/*", folder / "study", samples=folder / "data/sheet.csv", recipe=folder / "recipe.toml")
    return folder


@pytest.fixture
def again(finished, command, monkeypatch):
    """A copy of the finished study, and a function that repeats its command and says which stores it wrote."""
    shutil.copytree(finished, ".", dirs_exist_ok=True)
    monkeypatch.setattr("hyperfringe.report.page.page", lambda *_: "<title>· hyperfringe</title>")
    monkeypatch.setattr("hyperfringe.report.study.study_page", lambda *_: "<title>· hyperfringe</title>")

    def times():
        return {root.parent.stem: root.stat().st_mtime_ns for root in Path("study").glob("*.zarr/zarr.json")}

    def repeat(*more):
        before, said = times(), command(*BATCH, *more)
        said.written = {name for name, time in times().items() if before.get(name) != time}
        return said

    return repeat


def stores(folder):
    study = xr.open_zarr(folder / "study/study.zarr")
    own = [xr.open_zarr(folder / f"study/{record['file']}.zarr").load() for record in study.attrs["samples"]]
    return study, own


def test_each_sample_is_what_a_run_gives(finished, blank_report):
    expected = hf.run(finished / "data/t2", finished / "t2.zarr", recipe=finished / "recipe.toml")
    assert_same_result(finished / "study/t2.zarr", expected)
    assert len(list(finished.glob("study/*.report.html"))) == 5 and not list(finished.glob("study/*.partial"))


def test_the_spread_is_that_of_samples_and_not_of_pixels(finished):
    _, own = stores(finished)
    lipid = np.array([one["band_integral"].sel(band="lipid").values[one["mask"]].mean() for one in own])
    samples, groups = (pd.read_csv(finished / f"study/study.{name}.csv") for name in ("samples", "groups"))
    assert samples["sample"].tolist() == [f"'{HOSTILE}", "t2", "c1", "c2"]
    assert samples["pixels"].tolist() == [30, 40, 20, 90] and samples["treatment"].tolist()[0] == "-20"
    np.testing.assert_allclose(samples["lipid"], lipid, rtol=1e-5)
    rows = groups[groups["measure"] == "lipid"]
    assert rows["group"].tolist() == ["control", "-20"] and rows["samples"].tolist() == [2, 2]
    np.testing.assert_allclose(rows["mean"], [lipid[2:].mean(), lipid[:2].mean()], rtol=1e-5)
    np.testing.assert_allclose(rows["std"], [lipid[2:].std(ddof=1), lipid[:2].std(ddof=1)], rtol=1e-3)
    assert rows["difference_percent"].iloc[1] == pytest.approx(100 * (lipid[:2].mean() / lipid[2:].mean() - 1), 1e-4)
    bars = hf.figures(finished / "study/study.zarr")["bands"].axes[0].lines[0].get_ydata()
    assert bars[-1] - bars[0] == pytest.approx(lipid[2:].std(ddof=1), 1e-3)


def test_one_pca_and_one_set_of_classes_serve_all(finished):
    study, own = stores(finished)
    used = study["loadings"].notnull().values[0]
    rows = [one["corrected"].values[one["mask"]][:, used].astype(float) for one in own]
    centre = np.concatenate(rows).mean(axis=0)
    first = np.linalg.svd(np.concatenate(rows) - centre, full_matrices=False)[2][0]
    first *= np.sign(first[np.abs(first).argmax()])
    np.testing.assert_allclose(study["loadings"].values[0, used], first, atol=1e-5)
    np.testing.assert_allclose(study["mean_scores"][:, 0], [((one - centre) @ first).mean() for one in rows], atol=1e-4)
    np.testing.assert_allclose(study["sample_class_share"], [[0, 1], [0, 1], [1, 0], [1, 0]])

    cells = pd.read_csv(finished / "study/study.cells.csv")
    assert list(cells)[:5] == ["sample", "treatment", "sheet cell", "cell", "frame"] and len(cells) == 5
    assert cells["PC1"].iloc[-1] == pytest.approx(((rows[-1] - centre) @ first).mean(), abs=1e-4)
    labels = xr.open_zarr(finished / "study/study.zarr/samples/t2")["class_label"]
    np.testing.assert_array_equal(labels, 2 * own[1]["mask"])


def test_the_page_shows_every_verdict_and_keeps_text_as_text(finished, pages):
    browser = pages.visit(finished / "study/study.report.html")
    rows = browser.find_elements("css selector", "#samples tr")[1:]
    study, _ = stores(finished)
    for row, record in zip(rows, study.attrs["samples"], strict=True):
        assert record["name"] in row.text and record["verdict"]["headline"] in row.text
    assert len(browser.find_elements("tag name", "img")) == 4  # the maps of classes
    pages.assert_quiet()


@pytest.mark.slow
def test_a_repeat_does_only_what_is_missing_or_changed(again):
    assert again().written == set()
    Path("study/c2.report.html").unlink()
    assert again().written == set() and Path("study/c2.report.html").exists()
    write_envi(Path("data/t2/2.hdr"), image(4))
    shutil.rmtree("study/c1.zarr")
    assert again().written == {"t2", "c1", "study"}
    Path("data/sheet.csv").write_text(Path("data/sheet.csv").read_text().replace("-20", "cold"))
    assert again().written == {"study"} and "cold" in Path("study/study.groups.csv").read_text()
    assert len(again("--set", "segment.enabled=false").written) == 5


@pytest.mark.slow
def test_a_damaged_sample_fails_alone_and_leaves_the_study(again):
    whole = Path("data/c1.dat").read_bytes()
    Path("data/c1.dat").write_bytes(whole[:999])
    write_envi(Path("data/new.hdr"), image(4))
    said = again()
    assert "c1 failed" in said.error and "c1.dat holds 999" in said.err and said.written == {"new", "study"}
    assert "c1" not in pd.read_csv("study/study.cells.csv")["sample"].tolist() and Path("study/c1.zarr").exists()
    Path("data/c1.dat").write_bytes(whole)
    assert not (said := again()).failed and said.written == {"c1", "study"}


@pytest.mark.slow
def test_what_no_batch_made_is_not_replaced_unasked(again, command):
    assert not command("run", "data/t1.hdr", "-o", "study/c1.zarr", "--recipe", "recipe.toml", "--overwrite").failed
    assert "holds a finished result" in (said := again()).err and said.failed and "c1" not in said.written
    assert "lies inside" in command("batch", "data/t2", "data/c1.hdr", "-o", "data/t2/study").error


@pytest.mark.slow
def test_blank_full_and_otherwise_measured_samples(again):
    write_envi(Path("data/blank.hdr"), image(4, amount=0))
    write_envi(Path("data/full.hdr"), image(4)[2:-2, 2:-2] * 0 + image(4)[3, 3])
    write_envi(Path("data/finer.hdr"), image(4, nu=np.linspace(1000, 3500, 400)))
    said = again()
    assert "blank: no sample stands out" in said.err and "finer: the wavenumbers differ" in said.err
    study = xr.open_zarr("study/study.zarr")
    assert study["pixels"].sel(sample=["blank", "full", "finer"]).values.tolist() == [0, 20, 20]
    ours, theirs = (study["mean_spectrum"].sel(sample=name).values for name in ("finer", "c1"))
    assert np.isnan(ours[NU < 1000]).all() and np.nanmax(np.abs(ours - theirs)) < 0.01
    assert study["band_integral"].sel(sample="blank").isnull().all() and study["loadings"][0, NU < 1000].isnull().all()


def test_a_built_in_recipe_is_fitted_to_all_samples_alike(command, blank_report, monkeypatch):
    monkeypatch.setattr("hyperfringe.report.study.study_page", lambda *_: "")
    write_envi(Path("a.hdr"), image(4, nu=NU[NU > 1800]))
    study = hf.batch("a.hdr", "study", recipe="tissue", settings={"fringes.method": "konevskikh"})
    assert study["pixels"].values.item() == 8 * 9 and study["band"].values.tolist() == ["lipid"]
    assert not command("export", "study/study.zarr", "-o", "a.csv", "--variable", "mean_spectrum").failed
    assert pd.read_csv("a.csv")["sample"].iloc[-1] == "a"


def test_each_sample_has_its_own_background(command, blank_report):
    for name, level in {"a": 2.0, "b": 5.0}.items():
        write_envi(Path(f"{name}.hdr"), level * 10 ** -image(4), extra="")
        write_envi(Path(f"empty-{name}.hdr"), level + 0 * image(4), extra="")
    Path("sheet.csv").write_text("file,background\na.hdr,empty-a.hdr\nb.hdr,empty-b.hdr\n")
    Path("recipe.toml").write_text(RECIPE.replace("cells = {enabled = true}", ""))
    for _ in range(2):  # the second time the pattern also takes in the results
        study = hf.batch("*", ".", samples="sheet.csv", recipe="recipe.toml")
        assert study["sample"].values.tolist() == ["a", "b"] and not os.path.lexists("study.cells.csv")
    for name in "ab":
        np.testing.assert_allclose(xr.open_zarr(f"{name}.zarr")["uncorrected"][0], image(4), atol=1e-5)


@pytest.mark.slow
def test_workers_give_the_same_study(again, finished):
    shutil.rmtree("study/c1.zarr")
    shutil.rmtree("study/study.zarr")
    assert again("--workers", "2").written == {"c1", "study"}
    assert_same_result("study/study.zarr", xr.open_zarr(finished / "study/study.zarr"))


@pytest.mark.slow
def test_more_lipid_shows_through_the_fringes_of_different_channels(tmp_path, blank_report):
    """Half the samples of benchmarks/study.py."""
    sheet = write_samples(tmp_path, {"control": 1.0, "treated": 1.1}, 3, seed=3)
    study = hf.batch([], tmp_path / "study", samples=sheet)
    table = pd.read_csv(tmp_path / "study/study.groups.csv").dropna().set_index("measure")["difference_percent"]
    assert study.attrs["recipe_choice"]["name"] == "live-cell" and study["good"].all()
    assert table["lipid"] == pytest.approx(10, abs=2) and table[["protein", "silica"]].abs().max() < 2
