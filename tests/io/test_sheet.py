"""Sample sheets as spreadsheets save them, and which samples a batch takes its inputs for."""

from pathlib import Path

import pytest
from helpers import lopsided_image, write_envi
from openpyxl import Workbook

import hyperfringe as hf
from hyperfringe.io.sheet import read_sheet
from hyperfringe.pipeline.batch.samples import find_samples

PLAIN = 'file,name,treatment,dose\na.hdr,Äpfel,control,0.5\nb.hdr,,"salt, 5 µM",1\n'


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a", "b", "s10", "s2", "series/t0", "series/t1", "control/1", "treated/1"):
        Path("data", name).parent.mkdir(parents=True, exist_ok=True)
        write_envi(Path("data", f"{name}.hdr"), lopsided_image())


def names(inputs, sheet=None, besides=()):
    if sheet:
        Path("data/sheet.csv").write_text(sheet, encoding="utf-8")
    return [sample.name for sample in find_samples(inputs, sheet and "data/sheet.csv", list(besides))]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode(),
        PLAIN.replace("control", "control\u200b").encode(),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\n", "\r").encode("cp1252"),
        'File name\tSample\ttreatment\tdose\na.hdr\tÄpfel\tcontrol\t0.5\nb.hdr\t\t"salt, 5 µM"\t1'.encode("utf-16"),
        "sep=;\nMay;;\n\nFILE; Name ;treatment;dose;\na.hdr;Äpfel;control ;0.5;\n;;\nb.hdr;;salt, 5 µM;1\n".encode(),
    ],
)
def test_spellings_of_one_sheet(content, tmp_path):
    (tmp_path / "sheet.csv").write_bytes(content)
    assert [(row.file, row.name, row.columns) for row in read_sheet(tmp_path / "sheet.csv")] == [
        ("a.hdr", "Äpfel", {"treatment": "control", "dose": "0.5"}),
        ("b.hdr", "", {"treatment": "salt, 5 µM", "dose": "1"}),
    ]


def test_a_guess_at_the_letters_is_said(tmp_path):
    (tmp_path / "sheet.csv").write_bytes("file,name\na.hdr,Ваза".encode("cp1251"))
    with pytest.warns(hf.HyperfringeWarning, match="save it as 'CSV UTF-8'"):
        read_sheet(tmp_path / "sheet.csv")


def test_a_workbook(tmp_path):
    book = Workbook()
    for row in (["file", "dose"], ["a.hdr", 2], ["b.hdr", None], ["c.hdr", None]):
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save(tmp_path / "sheet.xlsx")
    assert [row.columns["dose"] for row in read_sheet(tmp_path / "sheet.xlsx")] == ["2", "2", ""]


@pytest.mark.parametrize(
    ("sheet", "words"),
    [
        ("what,treatment\na.hdr,x", "no column headed 'file'"),
        ("file,dose\n", "no samples"),
        ("file,dose,Dose\na.hdr,1,2", "two of its columns"),
        ("file,dose\na.hdr,0,5", "line 2 has more cells"),
        ("file,dose\n,5", "line 2 names no file"),
        ("file\na.hdr\na.dat", "lines 2 and 3 both name"),
        ("file\ns11.hdr", "line 2: no input is called 's11.hdr'. Did you mean 's10.hdr'"),
        ("file\nday2/a.hdr", "no input is called 'day2/a.hdr'"),
        ("file\n1.hdr", "could be .*control.* or .*treated"),
        ("file,name\na.hdr,x\nb.hdr,X", "both be called"),
        ("file,name\na.hdr,study", "the study itself"),
    ],
)
def test_mistakes_in_a_sheet_are_named(data, sheet, words):
    with pytest.raises(hf.HyperfringeError, match=words):
        names(["data/*.hdr", "data/*/1.hdr"], sheet)


def test_what_counts_as_a_sample(data):
    Path("data/notes.txt").write_text("The beam was down at noon.")
    Path("data/out").mkdir()
    assert names("data/*") == ["a", "b", "control", "s2", "s10", "series", "treated"]
    assert names(["data/b.hdr", "data/a.dat", "data/a.hdr", "data/series"]) == ["b", "a", "series"]
    assert names("data/*/1.hdr") == ["control-1", "treated-1"]
    assert names("data/*.hdr", besides=["data/b.dat"]) == ["a", "s2", "s10"]
    with pytest.warns(hf.HyperfringeWarning, match="a folder is one sample"):
        assert names("data/series") == ["series"]
    for file in Path("data").glob("*.[hd]??"):
        file.unlink()
    assert names("data") == ["control", "series", "treated"]


def test_results_and_other_folders_among_the_inputs_are_no_samples(data, blank_report):
    hf.run("data/a.hdr", "data/tried.zarr", recipe={"fringes": {"method": "konevskikh", "silent": [1000, 1300]}})
    assert names(sorted(Path("data").glob("[at]*"))) == ["a", "treated"]
    Path("text/photos").mkdir(parents=True)
    for name in ("t0", "t1"):
        Path(f"text/{name}.dpt").write_text("1000,0.1\n1002,0.2\n")
    assert names("text") == ["text"]


def test_a_sheet_finds_its_files(data):
    assert names([], "file,name\nseries,one\ncontrol\\1.hdr,two\nb.dat,") == ["one", "two", "b"]
    assert names("data/s*.hdr", "sample,dose\nS10,1\ns2,2") == ["S10", "s2"]
    assert names("data/?.hdr", "file,background\nD:\\beam\\a.hdr,b.hdr") == ["a"]
    assert names("data/series", "file\nt1\nt0") == ["t1", "t0"]
    with pytest.warns(hf.HyperfringeWarning, match="no row for b.hdr"):
        assert names("data/?.hdr", "file\na.hdr") == ["a", "b"]
    with pytest.warns(hf.HyperfringeWarning, match="Salt and salt count as different groups"):
        names("data/?.hdr", "file,treatment\na,salt\nb,Salt")


@pytest.mark.parametrize("name", ["Deë Dônä-Vuçgôgö", "样品，1", "Ä", "Ваза", "5 µM ± 1"])
def test_utf_8_is_never_taken_for_another_encoding(tmp_path, name):
    (tmp_path / "sheet.csv").write_text(f"file,name\na.hdr,{name}\n", encoding="utf-8")
    assert read_sheet(tmp_path / "sheet.csv")[0].name == name


@pytest.mark.usefixtures("command")
def test_spellings_of_one_group_are_joined_or_named():
    rows = [
        "file,treatment,dose,mouse",
        "a,control,0,1.1",
        "b,control.,0.0,1.10",
        "c,traité,10,2",
        "d,traite\u0301,10.0,3",
    ]
    Path("sheet.csv").write_text("\n".join(rows), encoding="utf-8")
    with pytest.warns(hf.HyperfringeWarning) as caught:
        found = [list(row.columns.values()) for row in read_sheet(Path("sheet.csv"))]
    assert [row[1] for row in found] == ["0", "0", "10", "10"] and found[2][0] == found[3][0]
    assert [str(one.message).split(", ")[1] for one in caught] == [
        f"{pair} count as different groups." for pair in ("control and control.", "1.1 and 1.10")
    ]
