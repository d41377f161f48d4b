"""The page of a study."""

from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from browsing import assert_unclipped
from helpers import write_envi
from samples import small_image

import hyperfringe as hf

GROUPS = ["control", "control.", *(f"treated with compound {letter} at ten micromolar" for letter in "ABCDE")]


@pytest.mark.slow
def test_seven_long_names_the_notes_on_the_sheet_and_links_from_elsewhere(command, pages):
    for number in range(14):
        write_envi(Path(f"s{number}.hdr"), small_image(number))
    Path("sheet.csv").write_text("\n".join(["file,treatment", *(f"s{n}.hdr,{GROUPS[n // 2]}" for n in range(14))]))
    study = hf.batch([], "my study", samples="sheet.csv", recipe="tissue", settings={"fringes.method": "konevskikh"})
    Path("elsewhere").mkdir()
    report = Path(hf.write_report(study, "elsewhere/page.html")).resolve()
    browser = pages.visit(report)
    assert "control and control. count as different groups" in browser.find_element("id", "notes").text
    assert f"7: {GROUPS[-1]} (n = 2)" in [one.text for one in browser.find_elements("class name", "key")]
    assert "Welch's t-test" in browser.find_element("id", "methods").text
    link = browser.find_element("link text", "s3").get_attribute("href")
    assert Path(unquote(urlsplit(link).path)) == Path("my study/s3.report.html").resolve()
    assert_unclipped(pages, report)
