"""Did the correction work? In plain words, with what to change if not. Advice names no setting that is in force."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import xarray as xr

from hyperfringe.correction.checks import FAINT
from hyperfringe.errors import in_brief
from hyperfringe.regions import Region, describe
from hyperfringe.report.evidence import Evidence, fringe_settings, gather_evidence
from hyperfringe.report.summary import flags_in_words
from hyperfringe.status import Status

MANY = 0.05  # of the spectra
# Over the highest band: what may be left in the silent ranges, and how curved a baseline may be
OFFSET, CURVATURE = 0.025, 0.005
# The same for fringes that plain waves remove without harm to the bands: in a medium, and by a published method
WAVES_IN_A_MEDIUM, PUBLISHED = 0.05, 0.005
FREEST_BASELINE = 2  # the highest order of a polynomial that the silent ranges determine
LOUD = 0.15  # of the highest band: a band in a range that was given as silent
RIPPLE_REMAINS = "Ripple remains: check the spectra before you use the result."
NARROW_BANDS = "Compare narrow bands above their own feet, and not broad ones."
CURES = {
    "not_finite": "Spectra with missing values are left out of means and PCA. Dead pixels are the usual cause.",
    "constant": "Constant spectra hold no signal, and are left out. If many, check the input and background.",
    "saturated": "Spectra flagged as saturated are left out of means and PCA. If many, measure a thinner sample.",
    "poor_fit": "Some spectra fit poorly. Compare them before and after the correction.",
}


@dataclass(frozen=True)
class Verdict:
    good: bool
    headline: str
    advice: list[str]
    findings: dict[str, str]


class Problem(NamedTuple):
    applies: bool
    headline: str
    advice: str
    needs_cure: bool = False  # the next thing to try with the fit, which is the same for all


def verdict(result: xr.Dataset, sample: xr.Dataset) -> Verdict:
    evidence, flagged = gather_evidence(result, sample), result.attrs["flagged"]
    problems = [*_of_the_settings(result, evidence), _of_saturation(result), *_of_the_data(result, evidence)]
    if evidence is not None:
        problems += [*_of_the_spectra(evidence), *_of_the_method(result, evidence)]
    problems = [problem for problem in problems if problem.applies]
    advice = _advice(problems, _cure(_settings(result))) + [cure for flag, cure in CURES.items() if flagged[flag]]
    if "mask" in result and not all(result.attrs["mask_pixels"]):
        advice.append("The mask is empty in some frames. If they have cells, point it at a band that those have.")
    findings = _findings(result, evidence) | {"Flagged": flags_in_words(result)}
    if saturated := result.attrs.get("saturated"):
        findings["Saturated"] = f"{describe(saturated)}, in many spectra: do not use the values there"
    if problems or evidence is None:
        return Verdict(False, problems[0].headline, advice, findings)
    has_fringes = evidence.fringe >= FAINT or _is_thin(result)
    return Verdict(True, _good_headline(has_fringes, "scattering" in result), advice, findings)


def _advice(problems: list[Problem], cure: str) -> list[str]:
    """The cure is said once, with the first problem that needs it."""
    first = next((problem for problem in problems if problem.needs_cure), None)
    lines = [f"{problem.advice} {cure}".strip() if problem is first else problem.advice for problem in problems]
    return [line for line in lines if line]


def _is_thin(result: xr.Dataset) -> bool:
    """Then the fringes are too slow for the checks, which see them as a curved baseline."""
    return result.attrs.get("fringe_model") in ("layer", "thin section")  # the latter in older stores


def _good_headline(has_fringes: bool, has_scattering: bool) -> str:
    if has_scattering:
        return "The fringes and the scattering were removed." if has_fringes else "The scattering was removed."
    return "The fringes were removed." if has_fringes else "Hardly any fringes were found."


def _findings(result: xr.Dataset, evidence: Evidence | None) -> dict[str, str]:
    if evidence is None:
        return {"Fringes": "not measured: no silent range is long enough, or no spectrum is complete there"}
    return {
        "Fringes": f"{evidence.fringe:.4f} absorbance at {describe(result.attrs['silent'])}, before the correction",
        "Left": f"{evidence.wave:.4f} in the strongest wave there, beside a highest band of {evidence.top:.3g}",
    }


def _of_the_settings(result: xr.Dataset, evidence: Evidence | None) -> list[Problem]:
    choice, has_setup = result.attrs.get("recipe_choice", {}), _settings(result)["has_setup"]
    is_loud = evidence is not None and evidence.in_given_silence > LOUD * evidence.top > FAINT
    return [
        Problem(
            "mirror" in choice,
            "The sample probably lies on a mirror, which distorts its bands: state the set-up.",
            choice.get("mirror", ""),
        ),
        Problem(
            "better" in choice,
            f"The recipe does not fit this sample: use {choice.get('better')}.",
            f"Run again with --recipe {choice.get('better')} since {choice.get('reason')}.",
        ),
        Problem(
            "setup_doubts" in result.attrs and not has_setup,
            "The set-up was guessed, and the spectra hardly confirm it.",
            " ".join(result.attrs.get("setup_doubts", [])),
            needs_cure=True,
        ),
        Problem(
            "setup_doubts" in result.attrs and has_setup,
            "The spectra do not confirm the stated set-up.",
            " ".join([*result.attrs.get("setup_doubts", []), "Check the section setup against how you measured."]),
        ),
        Problem(
            is_loud,
            "The range that was given as silent holds bands.",
            f"Only {describe(result.attrs['silent'])} proved silent. Give a range without bands, or none.",
        ),
    ]


def _of_saturation(result: xr.Dataset) -> Problem:
    recipe, saturated = result.attrs["recipe"], result.attrs.get("saturated", [])
    measured = {f"the band {name}": regions for name, regions in recipe["chemogram"]["bands"].items()}
    measured["the total absorbance"] = recipe["chemogram"].get("total", [])
    if "mask" in result:
        measured["the mask"] = recipe["mask"]["band"]
    spoilt = {name: found for name, regions in measured.items() if (found := _overlapping(saturated, regions))}
    causes = [f"Do not use {name}: it reaches into {describe(found)}." for name, found in spoilt.items()]
    return Problem(
        bool(spoilt),
        f"A saturated range spoils {' and '.join(spoilt)}.",
        f"{' '.join(causes)} Too little light passes there to measure absorbance. "
        "Choose a weaker band, or measure a thinner sample.",
    )


def _overlapping(ranges: list[Region], regions: list[Region]) -> list[Region]:
    return [(low, high) for low, high in ranges if any(min(one) <= high and low <= max(one) for one in regions)]


def _of_the_data(result: xr.Dataset, evidence: Evidence | None) -> list[Problem]:
    flagged, unfitting = result.attrs["flagged"], result.attrs.get("unfitting_frames", [])
    return [
        Problem(
            bool(unfitting),
            "Later frames do not fit what was learnt from the first.",
            f"The fit is poor in frame {in_brief(unfitting)}. Check whether the sample, the set-up or the air changed. "
            "'hyperfringe run' on the same files learns from all of them.",
        ),
        Problem(  # ripple that is left can be the very reason why nothing was found silent
            evidence is None and flagged.get("ripple_left", 0) > MANY * result["status"].size,
            RIPPLE_REMAINS,
            "",
            needs_cure=True,
        ),
        Problem(
            evidence is None,
            "The correction could not be checked.",
            "A check needs some range without bands, such as 1800-2700 cm-1, and spectra that are complete there.",
        ),
        Problem(
            min(flagged["any"], sum(flagged[flag] for flag in CURES)) > MANY * result["status"].size,
            "Many spectra are flagged: check them before you use the result.",
            "",
        ),
    ]


def _of_the_spectra(evidence: Evidence) -> list[Problem]:
    shares = evidence.shares
    return [
        Problem(
            shares[Status.RIPPLE_LEFT] > MANY,
            RIPPLE_REMAINS,
            f"A regular wave is left in {shares[Status.RIPPLE_LEFT]:.0%} of the sample's spectra.",
            needs_cure=True,
        ),
        Problem(
            shares[Status.BELOW_ZERO] > MANY,
            "The spectra dive below zero, which absorbance cannot.",
            f"{shares[Status.BELOW_ZERO]:.0%} of the sample's spectra dive below zero.",
            needs_cure=True,
        ),
        Problem(
            shares[Status.BANDS_CHANGED] > MANY,
            "Bands were changed where there was no fringe.",
            f"{shares[Status.BANDS_CHANGED]:.0%} of the spectra had no fringe, yet their bands were changed.",
            needs_cure=True,
        ),
        Problem(
            bool(evidence.negative_bands),
            "Some band integrals are negative in the cells.",
            f"Do not use {', '.join(evidence.negative_bands)}: the integral is negative. "
            "Put a band's limits at its feet.",
        ),
    ]


def _of_the_method(result: xr.Dataset, evidence: Evidence) -> list[Problem]:
    """What no check of the spectra can see, since it lies under their bands."""
    settings, top = _settings(result), max(evidence.top, FAINT)
    is_adaptive, is_published = settings["method"] == "adaptive", settings["method"] in ("azarfar", "konevskikh")
    by_waves = is_adaptive and settings.get("medium") is not None and result.attrs.get("fringe_model") != "channel"
    is_curved = evidence.curvature > max(CURVATURE * top, FAINT) and not _is_thin(result)
    scattering, has_fringes = result.attrs.get("scattering_model"), evidence.fringe > max(PUBLISHED * top, FAINT)
    is_untried = settings.get("medium") is None and not result.attrs["recipe"].get("scattering", {}).get("enabled")
    is_guessed = is_adaptive and settings.get("medium") is None and not settings["has_setup"]
    for_curves = "Try --set scattering.enabled=true to remove it." if is_untried and is_adaptive else NARROW_BANDS
    return [
        Problem(
            scattering == "roughly",
            "Spheres describe the scattering only roughly: take band heights as rough.",
            f"The scattering was removed, but under the bands it is uncertain. {NARROW_BANDS}",
        ),
        Problem(
            evidence.offset > max(OFFSET * evidence.top, FAINT),
            "A curved baseline or a broad band remains: take band heights as rough.",
            f"The ranges without bands are {evidence.offset:.3f} from zero, and the bands may be off by more. "
            + for_curves,
        ),
        Problem(
            is_curved and settings["method"] == "solheim",
            "ME-EMSC draws the spectra towards its reference: take band heights as rough.",
            f"ME-EMSC takes a part of each broad difference from the reference for scattering. {NARROW_BANDS}",
        ),
        Problem(
            is_curved and not scattering and settings["method"] != "solheim",
            "The baseline is strongly curved, as by scattering: take band heights as rough.",
            "The baseline is known only where the sample is silent, and scattering also shifts and scales bands. "
            + for_curves,
        ),
        Problem(
            settings.get("baseline_order", 0) > FREEST_BASELINE,
            "The baseline's polynomial takes some of the broad bands with it.",
            f"The silent ranges cannot determine a polynomial of order {settings.get('baseline_order')}. "
            "Leave fringes.baseline_order out.",
        ),
        Problem(
            by_waves and evidence.fringe > max(WAVES_IN_A_MEDIUM * top, FAINT) and "reference" not in settings,
            "The fringes were removed as waves, which leaves band heights uncertain.",
            "The exact optics of a channel could not be used, so bands may be off by tens of percent.",
            needs_cure=True,
        ),
        Problem(
            is_guessed and has_fringes and bool(result.attrs.get("saturated")),
            "The fringes beside a saturated band were guessed, which leaves band heights uncertain.",
            "So strong a band bends the fringes around it, and other bands may be off by a tenth.",
            needs_cure=True,
        ),
        Problem(
            is_published and has_fringes,
            "The fringes were removed as plain sinusoids, which leaves band heights uncertain.",
            "A published method takes some chemistry for fringes, and its spectra may be off by tens of percent.",
            needs_cure=True,
        ),
        Problem(
            is_published and settings.get("medium") == "water" and not has_fringes,
            "The water was removed by plain least squares, which leaves band heights uncertain.",
            "A published method takes a part of the amide bands and the continuum for water.",
            needs_cure=True,
        ),
    ]


def _settings(result: xr.Dataset) -> dict[str, Any]:
    """Those of the fit, to which the recipe's section on scattering may add a method and a reference."""
    recipe, scattering = result.attrs["recipe"], result.attrs["recipe"].get("scattering", {})
    reference = (
        {"reference": scattering["reference"]} if scattering.get("enabled") and "reference" in scattering else {}
    )
    return (
        fringe_settings(recipe)
        | reference
        | {"method": result.attrs["method"], "has_setup": bool(set(recipe.get("setup", {})) - {"medium"})}
    )


def _cure(settings: dict[str, Any]) -> str:
    """The first thing to try that has not been tried."""
    if settings["method"] != "adaptive":
        return f"Try --set {'scattering' if settings['method'] == 'solheim' else 'fringes'}.method=adaptive instead."
    if any(name in settings for name in ("baseline_order", "min_frequency", "max_frequency")):
        return "Try it without the limits that you set on the baseline or the frequencies."
    if not settings["has_setup"]:
        support = "substrate" if settings.get("medium") is None else "windows"
        return f"State how you measured, as in --set setup.{support}=CaF2 --set setup.thickness=7."
    if "reference" not in settings:
        return "If you have a spectrum of the same material without fringes, give it as fringes.reference."
    return "Check that the reference is the same material, or crop the spectra to where they are right."
