"""Can the result be trusted? It can if the independent checks pass, so that its stated errors hold."""

from dataclasses import dataclass
from typing import NamedTuple

import xarray as xr

from hyperfringe.correction.checks import FAINT
from hyperfringe.errors import in_brief
from hyperfringe.regions import Region, describe
from hyperfringe.report.commands import with_options
from hyperfringe.report.cures import (
    CAUSES,
    Settings,
    cure_of_an_error,
    cure_of_the_fit,
    settings_of,
    state_the_substrate,
)
from hyperfringe.report.evidence import Evidence, gather_evidence
from hyperfringe.report.precision import MOST_NAMED, SPECTRUM, Figure, figures_in_words, figures_of, pixels_in_words
from hyperfringe.report.sample import in_the_mask
from hyperfringe.report.summary import flags_in_words
from hyperfringe.status import FOREIGN, Status

MANY, MOST_FOREIGN = 0.05, 0.4  # of the spectra
LOUD = 0.15  # of the highest band: a band in a range that was given as silent
NO_OPTICS = "transmission, with fringes as plain waves"
TWO_PASSES = "The absorbance is that of two passes through the sample."
CLEAR_FRINGES = 0.005  # absorbance; a mirror returns too nearly all light to make such fringes in a silent range
LEFT_OUT = "Spectra that both fit poorly and dive below zero, as in a bubble, were left out of the mask: look at it."
FLAG_CURES = {
    Status.NOT_FINITE: "Spectra with missing values, from a dead pixel or a failed fit, are left out of means and PCA.",
    Status.CONSTANT: "Constant spectra hold no signal, and are left out. Check the input and background.",
    Status.SATURATED: "Spectra flagged as saturated are left out of means and PCA. Measure a thinner sample.",
    Status.POOR_FIT: "Spectra with a poor fit count in the means, unless their values are missing.",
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
    cure: str = ""  # which others may share


def verdict(result: xr.Dataset, sample: xr.Dataset) -> Verdict:
    evidence, figures, settings = gather_evidence(result, sample), figures_of(result, sample), settings_of(result)
    problems = [*_of_the_settings(result, settings), _of_saturation(result), _of_later_frames(result)]
    if evidence is None:
        problems.append(_of_the_flags(result, sample, settings))
        problems.append(Problem(True, "The correction could not be checked.", "No spectrum is complete."))
    else:
        problems += [*_of_the_spectra(evidence, settings), _of_the_flags(result, sample, settings)]
        problems += [_of_the_errors(figures, evidence, settings), *_under_the_bands(result, evidence, settings)]
        problems.append(_of_a_mirror(result, evidence, settings))
    problems = [problem for problem in problems if problem.applies]
    advice, findings = _advice(problems), _findings(result, evidence, figures)
    if _foreign_share(sample) > MANY:
        advice.append(LEFT_OUT)
    if "mask" in result and not all(result.attrs["mask_pixels"]):
        advice.append("The mask is empty in some frames. If they have cells, point it at a band that those have.")
    if problems or evidence is None:
        return Verdict(False, problems[0].headline, advice, findings)
    return Verdict(
        True, f"{_what_was_removed(result, evidence)}: {figures_in_words(figures, MOST_NAMED)}.", advice, findings
    )


def _advice(problems: list[Problem]) -> list[str]:
    """Each cure is said once, with the first problem that needs it."""
    cures = [problem.cure for problem in problems]
    lines = [
        f"{problem.advice} {problem.cure}" if cures.index(problem.cure) == place else problem.advice
        for place, problem in enumerate(problems)
    ]
    return [line.strip() for line in lines if line.strip()]


def _what_was_removed(result: xr.Dataset, evidence: Evidence) -> str:
    # A thin layer's fringes are too slow for the checks.
    has_fringes = evidence.fringe >= FAINT or result.attrs.get("fringe_model") == "layer"
    if "scattering" in result or "iterations" in result:
        return "The fringes and the scattering were removed" if has_fringes else "The scattering was removed"
    return "The fringes were removed" if has_fringes else "Hardly any fringes were found"


def _findings(result: xr.Dataset, evidence: Evidence | None, figures: list[Figure]) -> dict[str, str]:
    assumed = result.attrs.get("assumed_setup", NO_OPTICS)
    found = {"Set-up": f"taken as {assumed}." + f" {TWO_PASSES}" * ("transflection" in assumed)}
    if figures:
        found |= {"Errors": figures_in_words(figures), "Errors of one pixel": pixels_in_words(figures)}
    if evidence is not None and (silent := result.attrs["silent"]):
        found["Fringes"] = f"{evidence.fringe:.4f} absorbance at {describe(silent)}, before the correction"
        found["Left"] = f"{evidence.wave:.4f} in the strongest wave there, beside a highest band of {evidence.top:.3g}"
    found["Flagged"] = flags_in_words(result)
    if saturated := result.attrs.get("saturated"):
        found["Saturated"] = f"{describe(saturated)}, in many spectra: do not use the values there"
    return found


def _of_the_errors(figures: list[Figure], evidence: Evidence, settings: Settings) -> Problem:
    if not figures:
        return Problem(True, "The result has no error bars.", "It is from an earlier release. Run it again.")
    worst = max(figures, key=lambda figure: figure.severity)
    which = "the spectrum" if worst.name == SPECTRUM else worst.name
    return Problem(
        not worst.is_usable,
        f"The errors are large: {figures_in_words(figures, MOST_NAMED)}.",
        f"Most of the error of {which} arises since {CAUSES[worst.source]}.",
        cure_of_an_error(worst.source, settings, evidence.fringe >= FAINT),
    )


def _of_the_settings(result: xr.Dataset, settings: Settings) -> list[Problem]:
    choice, has_setup = result.attrs.get("recipe_choice", {}), settings.has_setup
    return [
        Problem(
            "mirror" in choice,
            "The sample probably lies on a mirror, which distorts its bands: state the set-up.",
            choice.get("mirror", ""),
        ),
        Problem(
            "better" in choice,
            f"The recipe does not fit this sample: use {choice.get('better')}.",
            with_options(f"Use the recipe {choice.get('better')}: {choice.get('reason')}.", {}, choice.get("better")),
        ),
        Problem(
            "setup_doubts" in result.attrs and not has_setup,
            "The set-up was guessed, and the spectra hardly confirm it.",
            " ".join(result.attrs.get("setup_doubts", [])),
            cure_of_the_fit(settings),
        ),
        Problem(
            "setup_doubts" in result.attrs and has_setup,
            "The spectra do not confirm the stated set-up.",
            " ".join([*result.attrs.get("setup_doubts", []), "Check the section setup against how you measured."]),
        ),
    ]


def _of_a_mirror(result: xr.Dataset, evidence: Evidence, settings: Settings) -> Problem:
    """It changes the bands by some 30 %, and spectra hardly show it. So the user, the file or the fringes must tell."""
    choice, assumed = result.attrs.get("recipe_choice", {}), result.attrs.get("assumed_setup", "")
    is_told = settings.names_support or settings.method == "film" or "label" in choice or "mirror" in choice
    has_fringes = evidence.fringe > CLEAR_FRINGES and "scattering" not in result and "iterations" not in result
    return Problem(
        settings.is_open and not (is_told or has_fringes),
        "Did the light pass through the sample, or does it lie on a mirror? State its substrate.",
        f"It was taken to {'lie on a mirror' if 'mirror' in assumed else 'be measured in transmission'}. If that is "
        "wrong, the bands are some 30 % off.",
        state_the_substrate(settings),
    )


def _under_the_bands(result: xr.Dataset, evidence: Evidence, settings: Settings) -> list[Problem]:
    """What the errors are known to understate."""
    is_guessed = settings.method == "adaptive" and settings.is_dry and not settings.has_setup
    return [
        Problem(
            evidence.in_given_silence > LOUD * evidence.top > FAINT,
            "The range that was given as silent holds bands.",
            f"Only {describe(result.attrs['silent'])} proved silent. If the sample has bands in the rest, give "
            "fringes.silent a range without any.",
        ),
        Problem(
            is_guessed and evidence.fringe > FAINT and bool(result.attrs.get("saturated")),
            "The fringes beside a saturated band were guessed, which leaves band heights uncertain.",
            "So strong a band bends the fringes around it, and other bands may be off by a tenth.",
            cure_of_the_fit(settings),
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


def _of_later_frames(result: xr.Dataset) -> Problem:
    unfitting = result.attrs.get("unfitting_frames", [])
    return Problem(
        bool(unfitting),
        "Later frames do not fit what was learnt from the first.",
        f"The fit is poor in frame {in_brief(unfitting)}. Check whether the sample, the set-up or the air changed. "
        "'hyperfringe run' on the same files learns from all of them.",
    )


def _of_the_flags(result: xr.Dataset, sample: xr.Dataset, settings: Settings) -> Problem:
    """Bad data count everywhere, since they keep pixels out of the mask. A poor fit beside the sample does no harm."""
    shares = {flag: result.attrs["flagged"][str(flag.name).lower()] / result["status"].size for flag in FLAG_CURES}
    shares[Status.POOR_FIT] = (sample["status"].values.ravel()[in_the_mask(sample)] & Status.POOR_FIT > 0).mean()
    return Problem(
        sum(shares.values()) > MANY or _foreign_share(sample) > MOST_FOREIGN,
        "Many spectra are flagged: check them before you use the result.",
        " ".join(cure for flag, cure in FLAG_CURES.items() if shares[flag]),
        cure_of_the_fit(settings) if shares[Status.POOR_FIT] > MANY else "",
    )


def _foreign_share(sample: xr.Dataset) -> float:
    """Of the pixels that were kept out of the mask, and those in it."""
    count = int((sample["status"] & FOREIGN == FOREIGN).sum()) if "mask" in sample else 0
    return count / (count + in_the_mask(sample).sum())


def _of_the_spectra(evidence: Evidence, settings: Settings) -> list[Problem]:
    shares, cure = evidence.shares, cure_of_the_fit(settings)
    return [
        Problem(
            shares[Status.RIPPLE_LEFT] > MANY,
            "Ripple remains: check the spectra before you use the result.",
            f"A regular wave is left in {shares[Status.RIPPLE_LEFT]:.0%} of the sample's spectra.",
            cure,
        ),
        Problem(
            shares[Status.BELOW_ZERO] > MANY,
            "The spectra dive below zero, which absorbance cannot.",
            f"{shares[Status.BELOW_ZERO]:.0%} of the sample's spectra dive below zero.",
            cure,
        ),
        Problem(
            shares[Status.BANDS_CHANGED] > MANY,
            "Bands were changed where there was no fringe.",
            f"{shares[Status.BANDS_CHANGED]:.0%} of the spectra had no fringe, yet their bands were changed.",
            cure,
        ),
        Problem(
            bool(evidence.negative_bands),
            "Some band integrals are negative in the cells.",
            f"Do not use {', '.join(evidence.negative_bands)}: the integral is negative. "
            "Put a band's limits at its feet.",
        ),
    ]
