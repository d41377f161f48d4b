"""The manual's examples and the notebooks run, its links lead somewhere, and its lists are complete."""

import re
import shlex
from pathlib import Path

import nbformat
import numpy as np
import pytest
from helpers import spectra, tissue, write_envi
from nbclient import NotebookClient
from spheres import random_sphere

import hyperfringe as hf
from hyperfringe.pipeline.recipe import _keys

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOT_SIMULATED = ("cell.seq", "sample.0", "scans/t*.hdr", "wafer-map.hdr")  # for these the flags alone are checked


@pytest.fixture
def examples(scene, command):
    Path("cell").mkdir()
    for name, frame in {"cell/t1": 1, "cell/t2": 2}.items():
        write_envi(Path(f"{name}.hdr"), scene["measured"][frame, 4:14, 4:16])
    nu = np.arange(800.0, 7600, 4)
    amounts = np.linspace(0.5, 1, 12).reshape(3, 4, 1)
    write_envi(Path("map.hdr"), spectra(amounts * tissue(nu[:800]) + 0.02 * np.cos(0.02 * nu[:800]), nu[:800]))
    stacks = {
        "pmma": [hf.optics.Layer(1.47, 2), hf.optics.Layer("Si", 525, coherent=False)],
        "film": [hf.optics.Layer(1.5, 20)],
    }
    for name, stack in (stacks | {"empty-cell": stacks["film"]}).items():
        np.savetxt(
            f"{name}.csv", np.c_[nu, -np.log10(hf.optics.transmittance_reflectance(nu, stack)[0])], delimiter=","
        )
    bead = random_sphere(0, (3, 3))[0]
    np.savetxt("bead.csv", np.c_[bead["wavenumber"], bead], delimiter=",")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```" in page.read_text(encoding="utf-8")], ids=lambda p: p.name
)
def test_examples_run(page, examples, command):
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.S):
        if language == "python":
            exec(code, {})
        for line in re.findall(r"^hyperfringe (.*)", code, re.M) if language == "sh" else ():
            call, _, target = line.partition(" > ")
            arguments = shlex.split(call, comments=True)
            said = command(*arguments)
            missing = set(arguments) & set(NOT_SIMULATED)
            assert missing.pop() in said.error if missing else not said.failed, (line, said)
            if target:
                Path(target).write_text(said.out, encoding="utf-8")


@pytest.mark.parametrize("name", ["live-cell", "thin-films", "spheres", "cluster"])
def test_notebooks_run(name, tmp_path):
    notebook = nbformat.read(ROOT / f"notebooks/{name}.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ()))


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_public_names_and_recipe_keys_are_listed():
    interface, recipes = ((ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("interface", "recipes"))
    for module in (hf, hf.optics, hf.simulate):
        assert not [name for name in module.__all__ if f"`{name}`" not in interface or not hasattr(module, name)]
    assert not [key for key in _keys() if f"`{key.split('.')[1]}`" not in recipes]
