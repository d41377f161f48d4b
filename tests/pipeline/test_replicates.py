"""A study's replicates and intervals, against the textbook's formulas and by simulation."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import write_envi
from scipy.stats import t
from test_batch import RECIPE, image

import hyperfringe as hf
from hyperfringe.pipeline.batch.replicates import choose_replicates
from hyperfringe.pipeline.batch.samples import Sample, find_samples
from hyperfringe.report.study_tables import difference_table, group_table

MICE = {"a": ("control", 0.0), "b": ("control", 0.02), "c": ("salt", 0.1), "d": ("salt", 0.13)}


def study_of(values, sheet):
    """A sample's one band, and a flat spectrum of the same height."""
    records = [{"name": str(n), "file": str(n), "sheet": row} for n, row in enumerate(sheet)]
    values = np.reshape(values, (len(sheet), -1))
    variables = {
        "band_integral": (("sample", "band"), values[:, :1]),
        "mean_spectrum": (("sample", "wavenumber"), values),
    }
    coords = {"band": ["lipid"], "sample": [record["name"] for record in records]}
    return xr.Dataset(variables, coords, {"samples": records, "replicate": "mouse"})


@pytest.mark.parametrize(
    ("mice", "spreads", "is_paired"),
    [((3, 3), (1, 1), False), ((3, 6), (2, 1), False), ((5, 5), (1, 3), False), ((3, 3), (1, 1), True)],
)
def test_the_intervals_cover_by_replicate_and_would_not_by_image(mice, spreads, is_paired):
    """Each wavenumber is an experiment of its own. Images of one mouse are much alike."""
    random, sheet, rows = np.random.default_rng(0), [], []
    own = random.normal(0, 3, (max(mice), 4000)) * is_paired
    for shift, (group, count, spread) in enumerate(zip(("control", "salt"), mice, spreads, strict=True)):
        for mouse in range(count):
            level = shift + own[mouse] + random.normal(0, spread, 4000)
            for _ in range(2 + mouse % 3):
                sheet.append({"treatment": group, "mouse": f"{'' if is_paired else group}{mouse}"})
                rows.append(level + random.normal(0, 0.3, 4000))

    def covered(study):
        table = difference_table(study)
        return np.mean(((table["difference_low"] < 1) & (table["difference_high"] > 1))[table["column"] == "treatment"])

    assert covered(study_of(rows, sheet)) == pytest.approx(0.95, abs=0.025)
    assert group_table(study_of(rows, sheet))["interval"][1] == ("paired" if is_paired else "Welch")
    assert is_paired or covered(study_of(rows, sheet).assign_attrs(replicate="")) < 0.8


def test_an_interval_is_welchs_and_one_replicate_has_none():
    names = [
        ("control", "a"),
        ("control", "a"),
        ("control", "b"),
        ("salt", "c"),
        ("salt", "d"),
        ("salt", ""),
        ("heat", "e"),
    ]
    table = group_table(study_of([1, 3, 4, 5, 9, 7, 8], [{"group": group, "mouse": mouse} for group, mouse in names]))
    table = {heading: values[table["column"] == "group"] for heading, values in table.items()}
    variances = np.array([np.var([2, 4], ddof=1) / 2, np.var([5, 9, 7], ddof=1) / 3])
    margin = t.ppf(0.975, variances.sum() ** 2 / np.sum(variances**2 / [1, 2])) * np.sqrt(variances.sum())
    assert table["samples"].tolist() == [2, 3, 1] and table["images"].tolist() == [3, 3, 1]
    np.testing.assert_allclose(table["difference"], [np.nan, 4, 5])
    np.testing.assert_allclose(table["difference_low"], [np.nan, 4 - margin, np.nan], rtol=1e-5)
    np.testing.assert_allclose(table["difference_high"], [np.nan, 4 + margin, np.nan], rtol=1e-5)


@pytest.mark.parametrize(
    ("headings", "asked", "expected"),
    [
        ("name,replicate,Patient no.", None, "Patient no."),
        ("name,Replicate,dish", None, "Replicate"),
        ("name,replicate,dish", "Dish", "dish"),
        ("name,replicate,dish", "file", ""),
        ("name,day,dish", None, ""),
    ],
)
def test_which_column_names_the_replicates(command, headings, asked, expected):
    for name in "ab":
        write_envi(Path(f"{name}.hdr"), image(2))
    Path("sheet.csv").write_text(f"file,{headings}\na.hdr,one,1,1\nb.hdr,two,1,1\n")
    assert choose_replicates(find_samples([], "sheet.csv", []), asked) == expected
    assert "no column 'dsh'" in command("batch", "-o", "study", "--samples", "sheet.csv", "--replicate", "dsh").error


def test_a_counter_of_repeats_is_not_taken_for_the_replicate():
    """Averaging each number over the dishes would leave only the noise between repeats, and false differences."""
    rows = [{"treatment": "ab"[dish // 3], "dish": str(dish), "replicate": str(n)} for dish in range(6) for n in (1, 2)]
    with pytest.warns(hf.HyperfringeWarning, match="only count the repeats of each dish"):
        assert choose_replicates([Sample("", columns=row) for row in rows], None) == ""
    rows = [{"treatment": row["treatment"], "section": row["replicate"], "replicate": row["dish"]} for row in rows]
    assert choose_replicates([Sample("", columns=row) for row in rows], None) == "replicate"


def test_two_images_of_a_mouse_under_one_name(shared, command):
    for number in range(4):
        write_envi(Path(f"m{number}.hdr"), image(2))
    samples = find_samples([], shutil.copy(shared / "cases/study/two_images_a_mouse.csv", "."), [])
    column = choose_replicates(samples, None)
    assert [(one.name, one.columns[column]) for one in samples] == [(f"m{n}", f"mouse{n // 2 + 1}") for n in range(4)]


@pytest.mark.slow
def test_a_study_by_mouse_with_peaks_and_pure_spectra(command, blank_report):
    rows = ["file,sample,treatment"]
    for seed, mouse in enumerate("aabcd"):
        write_envi(Path(f"{seed}.hdr"), image(4 + seed, MICE[mouse][1], seed=seed))
        rows.append(f"{seed}.hdr,{mouse},{MICE[mouse][0]}")
    Path("sheet.csv").write_text("\n".join(rows))
    Path("recipe.toml").write_text(RECIPE + "denoise = {}\nunmix = {components = 2}\npeak.bands.amide = [1600, 1710]")
    said = command("batch", "-o", "study", "--samples", "sheet.csv", "--recipe", "recipe.toml")
    samples, groups = (pd.read_csv(f"study/study.{name}.csv") for name in ("samples", "groups"))
    groups = groups[groups["column"] == "treatment"]
    for measure, column in {
        "lipid": "lipid",
        "amide position": "amide position_cm-1",
        "component 1 amount": "component 1 amount",
    }.items():
        expected = (
            samples.groupby(["treatment", "sheet sample"])[column].mean().groupby("treatment").agg(["mean", "count"])
        )
        np.testing.assert_allclose(groups[groups["measure"] == measure][["mean", "samples"]], expected, rtol=1e-5)
    np.testing.assert_allclose(samples["amide position_cm-1"], 1655, atol=1)
    assert (
        f"Comparisons  {groups['difference_low'].count()}, each" in said.out and "4, by the column sample" in said.out
    )
    amounts = xr.open_zarr("study/study.zarr/samples/c")["unmixed_amounts"]
    assert float(amounts[..., 0].mean()) == pytest.approx(samples["component 1 amount"][3], 1e-5)

    figures, spectra = hf.figures("study/study.zarr"), xr.open_zarr("study/study.zarr")["mean_spectrum"].values
    assert "standard deviation" in figures["bands"].get_supxlabel() and "95 %" in figures["differences"].get_supxlabel()
    assert figures["bands"].axes[0].get_xticklabels()[0].get_text() == "control\n(n = 2)"
    expected = np.array([-0.25, -0.25, -0.5, 0.5, 0.5]) @ spectra
    np.testing.assert_allclose(figures["differences"].axes[0].lines[0].get_ydata(), expected, atol=1e-6)
    np.testing.assert_allclose(pd.read_csv("study/study.differences.csv")["difference"], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("values", "expected", "note"),
    [("aabbccdd", "Tier", "taken to name the replicates"), ("aabbaabb", "", "Does such a column name animals")],
)
def test_a_column_of_any_heading_may_name_the_replicates(values, expected, note):
    rows = [{"treatment": "ab"[number // 4], "Tier": value} for number, value in enumerate(values)]
    samples = [Sample(str(number), str(number), columns=row) for number, row in enumerate(rows)]
    with pytest.warns(hf.HyperfringeWarning, match=note):
        assert choose_replicates(samples, None) == expected
