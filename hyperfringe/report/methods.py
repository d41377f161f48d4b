"""What a methods section needs: the sources to cite, and every setting."""

import tomli_w
import xarray as xr

from hyperfringe.report.evidence import fringe_settings

AZARFAR = "Azarfar et al., Analyst 143, 4674 (2018)"
KONEVSKIKH = "Konevskikh et al., Analyst 140, 3969 (2015)"
SAVITZKY = "Savitzky and Golay, Anal. Chem. 36, 1627 (1964)"


def recipe_as_toml(recipe: dict) -> str:
    is_film = recipe["fringes"]["method"] == "film"
    return tomli_w.dumps({section: keys for section, keys in recipe.items() if is_film or section != "film"})


def citations(result: xr.Dataset) -> dict[str, str]:
    recipe, method = result.attrs["recipe"], result.attrs["method"]
    medium = fringe_settings(recipe).get("medium")
    correction = {
        "adaptive": f"hyperfringe's adaptive method, which extends the EMSC of {KONEVSKIKH} and {AZARFAR}",
        "azarfar": AZARFAR,
        "konevskikh": KONEVSKIKH,
        "solheim": "Solheim et al., J. Biophotonics 12, e201800415 (2019)",
        "film": "Mayerhöfer et al., Analyst 145, 3385 (2020)",
    }
    by_spheres = result.attrs.get("scattering_model") in ("closely", "roughly")  # as earlier releases fitted it
    cited = {
        "Correction": correction[method],
        "Scattering": by_spheres and "van de Hulst, Light Scattering by Small Particles (Wiley, 1957)",
        "Smoothing": recipe["smooth"]["enabled"] and SAVITZKY,
        "Derivative": (
            ("loadings" in result and recipe["pca"].get("derivative")) or recipe.get("peak", {}).get("derivative")
        )
        and SAVITZKY,
        "Water": medium in ("water", "D2O") and "Segelstein, MS thesis, Univ. of Missouri (1981)",
        "Heavy water": medium == "D2O" and "Venyaminov and Prendergast, Anal. Biochem. 248, 234 (1997)",
        "Water's temperature": result.attrs.get("fringe_model") == "channel"
        and medium != "D2O"
        and "Rowe, Fergoda and Neshyba, J. Geophys. Res. Atmos. 125, e2020JD032624 (2020)",
        "Variances": method == "adaptive" and "MacKay, Neural Comput. 4, 415 (1992)",
        "Denoising": recipe.get("denoise", {}).get("enabled")
        and "after Green et al., IEEE Trans. Geosci. Remote Sens. 26, 65 (1988)",
        "Unmixing": "unmixed_spectra" in result and "Tauler, Chemometr. Intell. Lab. Syst. 30, 133 (1995)",
        "Classes": "class_share" in result
        and "k-means by scikit-learn: Pedregosa et al., J. Mach. Learn. Res. 12, 2825 (2011)",
        "Mask": ("mask" in result or ("sample" in result.dims and recipe["mask"]["enabled"]))
        and f"Otsu, IEEE Trans. Syst. Man Cybern. 9, 62 (1979), as applied by {AZARFAR}",
    }
    return {topic: source for topic, source in cited.items() if source}
