"""Text in every layout and dialect."""

import numpy as np
import openpyxl
import pytest
from helpers import lopsided_image

import hyperfringe as hf

IMAGE = lopsided_image((2, 3), 6) * 10 + 0.0625
NU = 996.5 + 1.5 * np.arange(6)
ROWS = IMAGE.values.reshape(6, 6)
PLACES = [(10.0 * x, 20.0 * y) for y, x in np.ndindex(2, 3)]
LONG = [(*place, *point) for place, row in zip(PLACES, ROWS, strict=True) for point in zip(NU, row, strict=True)]
LAYOUTS = {
    "two columns": (list(zip(NU, ROWS[1], strict=True)), ROWS[1]),
    "headed": ([("Wavenumber (cm-1)", "Absorbance"), *zip(NU[::-1], ROWS[1, ::-1], strict=True)], ROWS[1]),
    "columns": ([("wavenumber", "é", "b"), *np.c_[NU, ROWS[:2].T]], ROWS[:2]),
    "numbered columns": ([("wavenumber", 1, 2, 3), *np.c_[NU, ROWS[:3].T]], ROWS[:3]),
    "counted": ([("n", "wavenumber", "a"), *np.c_[np.arange(6), NU, ROWS[1]]], ROWS[1]),
    "values first": ([("absorbance", "wavenumber"), *np.c_[ROWS[1], NU]], ROWS[1]),
    "axis last": ([("a", "b", "cm-1"), *np.c_[ROWS[:2].T, NU]], ROWS[:2]),
    "with a total": ([("name", *NU), ("a", *ROWS[0]), ("b", *ROWS[1]), ("Total", *ROWS[:2].sum(0))], ROWS[:2]),
    "pandas": ([(0, 1), *np.c_[NU, ROWS[1]]], ROWS[1]),
    "samples like quantities": ([("cm-1", "neurotransmitter", "1% T", "reflex"), *np.c_[NU, ROWS[:3].T]], ROWS[:3]),
    "logged": ([("cm-1", "-log(Transmittance)"), *np.c_[NU, ROWS[1]]], ROWS[1]),
    "letters over dashes": ([("wavenumber", "a", "b", "t"), "----", *np.c_[NU, ROWS[:3].T]], ROWS[:3]),
    "long over dashes": ([("x", "y", "wavenumber", "absorbance"), "----", *LONG], IMAGE.values),
    "with a spread": ([("cm-1", "absorbance", "std"), *np.c_[NU, ROWS[:2].T]], ROWS[0]),
    "bare rows": ([NU, *ROWS], ROWS),
    "labelled rows": ([("name", *NU), *((f"s{i}", *row) for i, row in enumerate(ROWS))], ROWS),
    "numbered rows": ([("id", *NU), *((i + 1, *row) for i, row in enumerate(ROWS))], ROWS),
    "map": ([("y", "x", *NU), *[(y, x, *row) for (x, y), row in zip(PLACES, ROWS, strict=True)][::-1]], IMAGE.values),
    "headed by times": ([(0, 0, 60, 120), *np.c_[NU, ROWS[:3].T]], ROWS[:3]),
    "headed by numbers": ([(1, 2, 3, 4), *np.c_[NU, ROWS[:3].T]], ROWS[:3]),
    "long": ([("x", "y", "wavenumber", "value"), *LONG], IMAGE.values),
    "long with units": ([("x", "y", "wavenumber", "absorbance"), ("um", "um", "cm-1", "AU"), *LONG], IMAGE.values),
    "long by wavenumber": ([("X", "Y", "cm-1", "Absorbance"), *sorted(LONG, key=lambda row: -row[2])], IMAGE.values),
    "long with names": ([("sample", "wavenumber", "A"), *((f"s{x + 9 * y:.0f}", *rest) for x, y, *rest in LONG)], ROWS),
    "long series": (
        [("time", "x", "y", "wavenumber", "value"), *((t, *row[:3], row[3] + t) for t in (0, 1) for row in LONG)],
        np.array([IMAGE.values, IMAGE.values + 1]),
    ),
    "from pandas": ([("", "wavenumber", 0, 1, 2), *np.c_[np.arange(6), NU, ROWS[:3].T]], ROWS[:3]),
    "from R": ([("x", "y", *(f"X{nu}" for nu in NU)), *np.c_[PLACES, ROWS]], IMAGE.values),
    "from hyperSpec": ([("id", *(f"spc_{nu}" for nu in NU)), *np.c_[101 + np.arange(6), ROWS]], ROWS),
    "units in the headings": ([("x", "y", *(f"{nu}cm-1" for nu in NU)), *np.c_[PLACES, ROWS]], IMAGE.values),
    "samples with numbers": ([("wavenumber", "A101", "A102", "A103"), *np.c_[NU, ROWS[:3].T]], ROWS[:3]),
    "xyz": ([("", "", *NU), *((*place, *row) for place, row in zip(PLACES, ROWS, strict=True))], IMAGE.values),
}
DIALECTS = [(",", "."), ("\t", "."), (";", "."), (" ", "."), ("|", "."), (";", ","), ("\t", ","), (" ", ",")]


def written(path, rows, separator=",", decimal=".", encoding="utf-8", newline="\n", before="", after=""):
    lines = [separator.join(str(cell).replace(".", decimal) for cell in row) for row in rows]
    path.write_bytes((before + newline.join(lines) + newline + after).encode(encoding))
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("separator", "decimal"), DIALECTS)
def test_every_layout_in_every_dialect(tmp_path, layout, separator, decimal):
    rows, expected = LAYOUTS[layout]
    cube = hf.open_cube(written(tmp_path / "a.txt", rows, separator, decimal))
    np.testing.assert_allclose(cube, expected, rtol=1e-6, strict=False)
    assert cube.shape == expected.shape and cube["wavenumber"].values.tolist() == NU.tolist()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "form",
    [
        *({"encoding": name} for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman")),
        {"newline": "\r\n"},
        {"newline": "\r"},
        {"newline": "\n,,\n\n"},
        {"newline": ",\n"},
        {"before": "Transmission cell 3, 20 December 2026\n\n", "after": "\n# end\nOperator,someone\n"},
    ],
    ids=str,
)
def test_encodings_titles_and_blank_rows(tmp_path, layout, form):
    rows, expected = LAYOUTS[layout]
    cube = hf.open_cube(written(tmp_path / "a.csv", rows, **form))
    assert cube.shape == expected.shape
    np.testing.assert_allclose(cube, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("header", "measured_as"),
    [
        ("cm-1,%T", "%T"),
        ("Wavenumber,Transmittance (%)", "%T"),
        ("Wavenumber,Signal\ncm-1,%R", "%R"),
        ("波数 (cm-1),反射率 (%)", "%R"),
        ("YUNITS,TRANSMITTANCE\nXYDATA", "%T"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "gb18030"])
def test_the_header_names_the_quantity(tmp_path, header, measured_as, encoding):
    cube = hf.open_cube(written(tmp_path / "a.csv", [(1000, 10), (1002, 100)], before=header + "\n", encoding=encoding))
    assert cube.attrs["measured_as"] == measured_as and cube.values.tolist() == [1, 0]


def test_points_off_a_grid_get_a_spectrum_dimension(tmp_path):
    rows = [("x (mm)", "y (mm)", *NU), *((i, i * i, *row) for i, row in enumerate(ROWS))]
    cube = hf.open_cube(written(tmp_path / "a.csv", rows))
    assert cube.dims == ("spectrum", "wavenumber") and cube["y"].values[3] == 9000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("998,0.1\n999,oops\n1000,0.3\n", "line 2: 'oops' is not a number"),
        ("997;0,1\n998;0,1\n999;0,2\n1.000,5;0,3\n", "line 4: .* thousands separator"),
        ("1,001.5\t0.3\n997\t0.1\n998\t0.1\n999\t0.2\n", "line 1: .* thousands separator"),
        ("998,5,0,11\n999,5,0,05\n1000,5,0,13\n", "commas both between columns and as the decimal mark"),
        ("998,0.1,0.2\n999,0.1,0.2\n1000,0.1\n", "line 3 has 2 columns, not 3"),
        ("998,0.1\n999,0.2\n999,0.3\n", "repeated values"),
        ("NPOINTS,3\n998,0.1\n999,0.2\n", "promises 3 points, but it holds 2"),
        ("ca. 998,0.1\n999,0.2\n1000,0.3\n", "line 1: 'ca. 998' is not a wavenumber"),
        ("cm-1,A\nNaN,0.1\n999,0.2\n1000,0.3\n", "line 2: 'NaN' is not a wavenumber"),
        ("id;997;998;999;1 000\na;1,5;2,5;0,5;1,5\n", "line 1: '1 000' has a thousands separator"),
        ("x;y;997;998;999\n0.5;0;1,5;2,5;0,5\n", "line 2: its x is no number"),
        ("wavenumber,A,wavenumber,A\n998,0.1,997,0.2\n999,0.2,998,0.1\n", "different quantities or axes"),
        ("Frequency,300,310,320\n998,0.1,0.3,0.2\n999,0.2,0.1,0.3\n", "could be the axis"),
        ("Energy (meV),A\n198,0.1\n199,0.2\n", "not in cm-1, um or nm"),
        ("".join(f"{nu},1.50e-002\n" for nu in range(990, 999)) + "999,1.5", "last number, '1.5', is cut short"),
        ("2.5,0.1\n2.6,0.2\n", "set axis_unit to um"),
        ("0,0.1\n1,0.2\n2,0.1\n", "Save the spectra with their wavenumbers"),
        ("Frequency,a,b\n,0.1,0.2\n1100,0.1,0.2\n1200,0.1,0.2\n", "line 2: its wavenumber is missing"),
        (",0.11,0.21\n1100,0.12,0.22\n1200,0.13,0.23\n", "line 1: its wavenumber is missing"),
        ("cm-1\t%T\n1,000\t79\n1,250\t68\n1,500\t39\n", "thousands separator"),
        ("998\t0,1\n999\t0,2\n1,000\t0,1\n1,001\t0,3\n", "line 3: '1,000' has a thousands separator"),
        ('cm-1,a,b,c\n"1,000.5",1.1,2.1,3.1\n"1,250.5",1.2,2.2,3.2\n', "line 2: '1,000.5' has a thousands"),
        ("name;998;999;1.000;1.001\na;1;2;3;4\nb;2;3;4;5\n", "line 1: '1.000' has a thousands separator"),
        ("998,91\n999,92\n", "look like %T"),
        ("cm-1,Absorbance,%T\n998,1,10\n999,2,1\n", "Set variable to one of: Absorbance, %T"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(hf.HyperfringeError, match=f"a.csv.*{message}"):
        hf.open_cube(tmp_path / "a.csv")


def test_an_empty_cell_is_a_missing_value(tmp_path):
    (tmp_path / "a.csv").write_text("998,0.5\n999,\n1000,#N/A\n1001,0.25\n")
    np.testing.assert_array_equal(hf.open_cube(tmp_path / "a.csv"), [0.5, np.nan, np.nan, 0.25])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([cell or None if isinstance(cell, str) else float(cell) for cell in row])
    book.save(path)
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_in_a_workbook(tmp_path, layout):
    rows, expected = LAYOUTS[layout]
    cube = hf.open_cube(workbook(tmp_path / "a.xlsx", Notes=[["Measured on Monday"]], Data=rows))
    np.testing.assert_allclose(cube, expected, rtol=1e-6)
    np.testing.assert_array_equal(cube["wavenumber"], NU)


def test_a_sheet_and_its_column_can_be_chosen(tmp_path):
    path = workbook(tmp_path / "a.xlsx", first=LAYOUTS["headed"][0], second=LAYOUTS["columns"][0])
    with pytest.raises(hf.HyperfringeError, match="Set variable to one of: first, second"):
        hf.open_cube(path)
    np.testing.assert_allclose(hf.open_cube(path, variable="second"), ROWS[:2])
    np.testing.assert_allclose(hf.open_cube(path, variable="second/b"), ROWS[1])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["Wavenumber,a,b", ",0.1,0.2", "1100,0.1,0.2", "1200,0.1,0.2"], "line 2: its wavenumber is missing"),
        (["Wavenumber,a", '"1,000.5",0.1', '"1,250.5",0.2'], "line 2: '1,000.5' has a thousands separator"),
        (["Wavenumber;a", "1.000,5;0,1", "1.250,5;0,2"], "line 2: .*thousands separator"),
        (["x,y,wavenumber,value", "0,0,1000,0.1", "0,0,1001,0.2", "0,0,1000,0.3"], "the same x, y and wavenumber"),
        (["x,y,wavenumber,value", "0,0,1000,0.1", "0,0,1001,oops", "1,0,1000,0.3"], "line 3: 'oops' is not a number"),
        (["x,y,wavenumber,value", "0,0,1000,0.1", "0,0,1001"], "line 3 has 3 columns"),
        (["x,y,wavenumber,a,b", "0,0,1000,0.1,0.2", "0,0,1001,0.1,0.2"], "Set variable to one of: a, b"),
    ],
)
def test_doubtful_tables_are_refused_with_the_cause(tmp_path, lines, message):
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
    with pytest.raises(hf.HyperfringeError, match=message):
        hf.open_cube(tmp_path / "a.csv")


def test_a_long_table_that_lacks_a_line_says_so(tmp_path):
    with pytest.warns(hf.HyperfringeWarning, match="1 values of the table have no line"):
        cube = hf.open_cube(written(tmp_path / "a.csv", LAYOUTS["long"][0][:-1]))
    assert np.argwhere(cube.isnull().values).tolist() == [[1, 2, 5]]


def test_times_above_a_far_infrared_axis_are_no_point_of_it(tmp_path):
    cube = hf.open_cube(written(tmp_path / "a.csv", [(0, 0, 60, 120), *np.c_[50 + 50 * np.arange(6), ROWS[:3].T]]))
    assert cube["wavenumber"][0] == 50 and np.allclose(cube, ROWS[:3])


def test_a_long_tables_t_is_a_transmittance_unless_it_holds_like_a_time(tmp_path):
    rows = [("x", "y", "wavenumber", "T"), *((*row[:3], 10 ** -row[3]) for row in LONG)]
    np.testing.assert_allclose(hf.open_cube(written(tmp_path / "a.csv", rows)), IMAGE, atol=1e-6)
    rows = [("t", "x", "y", "wavenumber", "A"), *((t, *row) for t in (0, 5) for row in LONG)]
    assert hf.open_cube(written(tmp_path / "a.csv", rows))["time"].values.tolist() == [0, 5]


@pytest.mark.parametrize(
    "times", [("10:00:00", "10:15:00"), ("23:55:00", "00:10:00"), ("2026-03-01 09:00:00", "2026-03-01T09:15"), (0, 900)]
)
@pytest.mark.parametrize("lost", [0, 1])
def test_a_long_series_by_the_clock_and_with_a_pixel_lost(tmp_path, times, lost):
    rows = [(time, *row[:3], row[3] + turn) for turn, time in enumerate(times) for row in LONG][6 * lost :]
    cube = hf.open_cube(written(tmp_path / "a.csv", [("time", "x", "y", "wavenumber", "absorbance"), *rows]))
    expected = np.array([IMAGE.values, IMAGE.values + 1])
    expected[0, 0, :lost] = np.nan
    np.testing.assert_allclose(cube, expected, rtol=1e-6)
    assert cube["time"].values.tolist() == [0, 900]


def test_a_map_that_is_scanned_twice_with_a_time_for_each_point(tmp_path):
    rows = [(*PLACES[turn % 6], 10 * turn, *ROWS[turn % 6] + turn // 6) for turn in range(12)]
    cube = hf.open_cube(written(tmp_path / "a.csv", [("x", "y", "time", *NU), *rows]))
    assert cube["time"].values.tolist() == [0, 60] and np.allclose(cube, [IMAGE, IMAGE + 1])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("separator", "decimal"), DIALECTS[::3] + DIALECTS[5:6])
def test_a_table_that_is_parsed_in_bulk_reads_the_same(tmp_path, monkeypatch, layout, separator, decimal):
    path = written(tmp_path / "a.txt", LAYOUTS[layout][0], separator, decimal)
    by_line = hf.open_cube(path)
    monkeypatch.setattr("hyperfringe.io.parsing.text.table.LARGE", 4)
    monkeypatch.setattr("hyperfringe.io.parsing.text.long.BATCH", 7)
    assert hf.open_cube(path).identical(by_line)


@pytest.mark.parametrize("cell", ["oops", "1_2", "0.1,0.2", "TRUE", "#N/A", ""])
@pytest.mark.parametrize("is_long", [False, True])
def test_one_odd_cell_among_many_is_found(tmp_path, cell, is_long):
    rows = [["x", "y", "wavenumber", "A"], *([x, 0, nu, 0.5] for x in range(12) for nu in range(1000, 3000))]
    rows = rows if is_long else [["cm-1", "a", "b"], *([1000 + point / 8, 0.5, 0.5] for point in range(24_000))]
    rows[20_000][-1] = cell
    if cell in ("#N/A", ""):
        assert hf.open_cube(written(tmp_path / "a.csv", rows)).isnull().sum() == 1
    else:
        with pytest.raises(hf.HyperfringeError, match="line (20001|2 has)"):
            hf.open_cube(written(tmp_path / "a.csv", rows))


def test_an_export_with_opus_ending_is_text(tmp_path):
    np.testing.assert_allclose(hf.open_cube(written(tmp_path / "a.0", LAYOUTS["headed"][0], "\t")), ROWS[1])


def test_an_axis_may_start_at_zero(tmp_path):
    nu = np.arange(0.0, 4001, 250)
    np.testing.assert_array_equal(hf.open_cube(written(tmp_path / "a.csv", np.c_[nu, nu / 1e4]))["wavenumber"], nu)


def test_files_of_one_spectrum_fold_into_an_image(tmp_path):
    for number, row in enumerate(ROWS):
        written(tmp_path / f"point{8 + number}.dpt", np.c_[NU, row])
    workbook(tmp_path / "notes.xlsx", Notes=[["Monday"]])
    cube = hf.open_cube(tmp_path, shape=(2, 3))
    assert cube.dims == ("y", "x", "wavenumber") and cube["file"][1, 0] == "point11.dpt"
    np.testing.assert_allclose(cube, IMAGE)
    with pytest.raises(hf.HyperfringeError, match="does not hold the 6 files"):
        hf.open_cube(tmp_path, shape=(2, 2))


@pytest.mark.parametrize("names", [("sample", "background"), ("x", "y")])
def test_columns_that_are_headed_like_a_long_tables(tmp_path, names):
    table = np.c_[np.arange(3996, 1000, -4), np.random.default_rng(0).normal(0.05, 0.001, (749, 2)).round(4)]
    np.testing.assert_allclose(
        hf.open_cube(written(tmp_path / "a.csv", [("wavenumber", *names), *table])), table[::-1, 1:].T, 1e-6
    )


def test_a_long_table_keeps_its_notes_and_its_numbered_names(tmp_path):
    lines = [(nu, name, 0.1) for nu in NU for name in range(300, 0, -1)]
    before = "# YUNITS=TRANSMITTANCE\nResolution,4,8\n"
    cube = hf.open_cube(written(tmp_path / "a.csv", [("wavenumber", "variable", "value"), *lines], before=before))
    np.testing.assert_allclose(cube, np.ones((300, 6)))
    assert cube["label"][0] == "300"


def test_a_workbook_with_margins_a_side_note_and_a_bare_formula(tmp_path):
    rows = [[], [], *(["", "", *row] for row in LAYOUTS["columns"][0])]
    path = workbook(tmp_path / "a.xlsx", Data=rows)
    book = openpyxl.load_workbook(path)
    book["Data"]["H6"], book["Data"]["I6"], book["Data"]["D4"] = "gain", 2, "=1+1"
    book.save(path)
    with pytest.warns(hf.HyperfringeWarning, match="no saved result"):
        np.testing.assert_allclose(hf.open_cube(path), np.where(ROWS[:2] == ROWS[0, 0], np.nan, ROWS[:2]))


@pytest.mark.parametrize(("form", "separator", "decimal"), [('"1,{:03}"', ",", "."), ("1.{:03}", ";", ",")])
@pytest.mark.parametrize("in_rows", [False, True])
def test_whole_wavenumbers_with_a_thousands_separator_are_named(tmp_path, form, separator, decimal, in_rows):
    values = np.char.replace(np.random.default_rng(0).uniform(size=(4, 12)).round(5).astype(str), ".", decimal)
    table = np.c_[["wavenumber", *"abcd"], np.vstack([[form.format(4 * step) for step in range(12)], values])]
    (tmp_path / "a.csv").write_text("".join(separator.join(row) + "\n" for row in (table if in_rows else table.T)))
    with pytest.raises(hf.HyperfringeError, match="has a thousands separator"):
        hf.open_cube(tmp_path / "a.csv")


@pytest.mark.parametrize("axis", ["{:.3f}", "{:.0f}"])
@pytest.mark.parametrize(("count", "largest"), [(1, 99), (2, 99), (4, 9)])
def test_three_decimals_are_no_thousands(tmp_path, axis, count, largest):
    nu, values = np.arange(400, 460, 2), np.random.default_rng(0).uniform(1, largest, (count, 30)).round(3)
    rows = [
        ",".join([axis.format(at), *(f"{value:.3f}" for value in row)]) for at, row in zip(nu, values.T, strict=True)
    ]
    (tmp_path / "a.csv").write_text("\n".join([",".join(["cm-1", *"bcde"[:count]]), *rows]))
    np.testing.assert_allclose(hf.open_cube(tmp_path / "a.csv", quantity="absorbance"), values.squeeze(), rtol=1e-6)


@pytest.mark.parametrize(
    ("heading", "encoding"), [("Priepustnosť", "cp1250"), ("Å è", "mac-roman"), ("Ваза", "cp1251")]
)
def test_a_heading_in_any_code_page_leaves_the_numbers(tmp_path, heading, encoding):
    path = written(tmp_path / "a.csv", [(1000, 0.5), (1002, 1)], before=f"cm-1,{heading}\n", encoding=encoding)
    assert hf.open_cube(path, quantity="absorbance").values.tolist() == [0.5, 1]
