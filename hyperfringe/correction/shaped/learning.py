"""Learn a shaped sample: simulate examples of what is known of it, compare them with its spectra, and know more."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hyperfringe.correction.axis import CARBON_DIOXIDE
from hyperfringe.correction.matter import Matter, MatterPrior, update_matter
from hyperfringe.correction.rows import bumps, correlation
from hyperfringe.correction.shaped import mixture
from hyperfringe.correction.shaped.examples import Examples, simulate
from hyperfringe.correction.shaped.mixture import Amounts, Gaussian, Pixels, Variances
from hyperfringe.correction.shaped.mount import Mount, update_mount
from hyperfringe.correction.shaped.scenes import EXAMPLES, Scenes
from hyperfringe.fitting.variances import Term, apart, gains
from hyperfringe.regions import in_regions

STEPS = 3  # for each simulation; between them the examples follow the matter along their slopes
BAND_WIDTHS = (8.0, 16.0, 32.0)  # standard deviations in cm-1
FIRST_BAND_SD = 0.003  # of the highest band
FIRST_NOISE = np.linspace(3, 1, mixture.NOISE_RANGES)  # apodization damps the higher frequencies
EMPTY_WEIGHT = 4.0  # of the example of each scene that holds no sample
WEIGHT_LIMITS = (0.003, 8.0)  # of an example, over the mean
LARGEST_GAIN = 10.0  # the factor by which one step may change a variance
BLANK_SD = 0.002  # absorbance, by which an instrument's 100 % line may be off
# What is wrong with the examples is wrong for all pixels, so many pixels tell little more of the matter than a few.
PIXELS_AS_ONE = 25
MOST_INDEPENDENT = 22.0
MOST_IN_A_CHAMBER = 8.0  # whose fringes are the same in all pixels too
WITHIN = 0.15  # of that is the weight of how pixels differ within a Gaussian
BANDS_IN_MEANS = 0.3  # the share of their variance by which a Gaussian's pixels may differ from the matter together
OF_THE_BODY = ("log_height", "log_share", "log_strength")  # parameters of which empty pixels tell nothing


class Task(NamedTuple):
    """What stays the same while a sample is learnt."""

    spectra: np.ndarray  # binned
    prior: MatterPrior
    scenes: Scenes
    noises: np.ndarray  # the correlations that it may have


@dataclass(frozen=True)
class Model:
    mount: Mount
    matter: Matter
    blank: np.ndarray  # what every pixel holds whatever its amount, such as the background's noise
    blank_covariance: np.ndarray
    variances: Variances
    steps: int = 0


class Mixture(NamedTuple):
    """The Gaussians of a model, with the sample's pixels under each."""

    amounts: Amounts
    groups: list[Pixels]

    @property
    def gaussians(self) -> list[Gaussian]:
        return [group.gaussian for group in self.groups]


def first_model(task: Task, mount: Mount, matter: Matter, curves: Term) -> Model:
    nu, widths = task.prior.nu, BAND_WIDTHS if task.prior.mean.any() else BAND_WIDTHS[:-1]
    rows = np.vstack([_whole_bands(nu, max(width, 0.8 * np.median(np.diff(nu)))) for width in widths])
    weights = np.where(np.arange(len(task.scenes.scenes) * EXAMPLES) % EXAMPLES, 1, EMPTY_WEIGHT)
    bands = apart(rows, np.full(len(rows), FIRST_BAND_SD**2))
    variances = Variances(bands, curves, FIRST_NOISE, weights)
    return Model(mount, matter, 0 * nu, np.zeros((nu.size, nu.size)), variances)


def learn_round(task: Task, model: Model, scenes: int, is_last: bool = False) -> tuple[Model, Mixture]:
    """One simulation of so many scenes. The mixture of the last round is that of the model which it returns."""
    k, transform = model.matter.k, task.prior.kramers_kronig
    examples = simulate(task.scenes, scenes, model.mount, task.prior, k)
    amounts = _amounts(task, model, examples)
    mix = partial(_mixture, task, amounts, mixture.example_shares(amounts, examples))
    for _ in range(STEPS):
        found = mix(model, examples.changed(model.matter.k - k, transform))
        groups = [group for group in found.groups if group.shares.sum() > 0.01 * len(task.spectra)]
        variances = _update_variances(task, model, groups)
        model = replace(_update_matter(task, model, groups), variances=variances, steps=model.steps + 1)
    if is_last:
        return model, mix(model, examples.changed(model.matter.k - k, transform))
    return replace(model, mount=update_mount(model.mount, _likely_draws(model.mount, groups))), found


def held_out_costs(model: Model, found: Mixture, spectra: np.ndarray) -> np.ndarray:
    """-2 ln of each binned spectrum's likelihood, under the Gaussian that suits it best."""
    return np.min([mixture.costs(one.covariance, spectra - model.blank - one.mean) for one in found.gaussians], axis=0)


def importances(groups: list[Pixels]) -> np.ndarray:
    """For the matter: more for fuller pixels, and less for those that it describes badly, such as bare wax."""
    weights = np.array([one.gaussian.size * one.weights.sum() ** 0.25 * one.likeness**2 for one in groups])
    return weights / weights.sum()


def mean_jacobian(group: Pixels, kramers_kronig: np.ndarray) -> np.ndarray:
    """Of the group's mean spectrum in k, for the shapes that it most likely has."""
    gaussian, pull = group.gaussian, group.gaussian.precision @ group.mean_residual
    weights = gaussian.weights + np.sqrt(gaussian.weights) * (gaussian.deviations @ pull)
    return np.diag(weights @ gaussian.examples.by_k) + (weights @ gaussian.examples.by_n)[:, None] * kramers_kronig


def _whole_bands(nu: np.ndarray, width: float) -> np.ndarray:
    """Half of one at an end of the axis would rather be the flank of the medium, or what smoothing leaves there."""
    rows = bumps(nu, width)
    return rows[rows[:, [0, -1]].max(axis=1) < np.exp(-2)]


def _amounts(task: Task, model: Model, examples: Examples) -> Amounts:
    nu, k = task.prior.nu, model.matter.k
    noise_sd = mixture.measured_noise(task.spectra, np.ones((len(task.spectra), 1)))[0]
    weights = model.variances.examples[: len(examples.spectra)]
    common = mixture.make_covariances(task.prior, k, model.variances, task.noises)
    whole = mixture.make_gaussian(examples, weights, k, common, noise_sd)
    return mixture.learn_amounts(whole, examples.paths @ (k * k * nu), task.spectra - model.blank)


def _mixture(task: Task, amounts: Amounts, example_shares: np.ndarray, model: Model, examples: Examples) -> Mixture:
    spectra, prior, variances = task.spectra - model.blank, task.prior, model.variances
    shares, order = amounts.shares(spectra).T, np.argsort(amounts(spectra))
    noises, groups = mixture.measured_noise(spectra[order], shares[order]), []
    common = mixture.make_covariances(prior, model.matter.k, variances, task.noises)
    for weights, noise_sd, of_pixels in zip(example_shares, noises, shares.T, strict=True):
        weights = weights * variances.examples[: weights.size]
        one = mixture.make_gaussian(examples, weights, model.matter.k, common, noise_sd)
        groups.append(mixture.under(one, spectra, of_pixels))
    return Mixture(amounts, groups)


def _update_matter(task: Task, model: Model, groups: list[Pixels]) -> Model:
    """One Gauss-Newton step in k and the blank together. Each group's mean is an observation of both."""
    nu, transform = task.prior.nu, task.prior.kramers_kronig
    k_k, blank_k, blank_blank = np.zeros((3, nu.size, nu.size))
    by_k, by_blank = np.zeros((2, nu.size))
    most = MOST_IN_A_CHAMBER if model.mount.is_enclosed else MOST_INDEPENDENT
    independent = min(1.5 + len(task.spectra) / PIXELS_AS_ONE, most)
    for group, weight in zip(groups, independent * importances(groups), strict=True):
        one, jacobian = group.gaussian, mean_jacobian(group, transform)
        precision = weight * mixture.inverse(one.optics + one.noise + BANDS_IN_MEANS * (one.chemistry + one.bands))
        seen, residual = precision @ jacobian, group.mean_residual + model.blank
        hessian, gradient = _from_differences(group, transform)
        k_k += jacobian.T @ seen + WITHIN * weight * hessian
        by_k += seen.T @ residual + WITHIN * weight * gradient
        blank_k += seen
        blank_blank += precision
        by_blank += precision @ residual
    prior = _blank_covariance(nu, model.variances, groups[0].gaussian.noise_sd)
    posterior = prior @ np.linalg.inv(np.eye(nu.size) + blank_blank @ prior)
    through = blank_k.T @ posterior  # the blank is eliminated, as a Schur complement
    matter = update_matter(task.prior, model.matter, k_k - through @ blank_k, by_k - through @ by_blank)
    blank = posterior @ (by_blank - blank_k @ (matter.k - model.matter.k))
    return replace(model, matter=matter, blank=blank, blank_covariance=posterior)


def _from_differences(group: Pixels, transform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations for k that follow from how the group's pixels differ in their optics."""
    one, weights = group.gaussian, group.weights / group.weights.sum()
    pulls = ((group.pulls - weights @ group.pulls) * np.sqrt(weights)[:, None]).astype(np.float32)
    by_k, by_n = np.hsplit(one.expected(np.hstack([one.examples.by_k, one.examples.by_n]), pulls), 2)
    k_k, n_k, n_n = (one.precision * moment for moment in mixture.moments(by_k, by_n))
    hessian = k_k + transform.T @ n_k + n_k.T @ transform + transform.T @ n_n @ transform
    return hessian, np.sum(by_k * pulls, axis=0) + transform.T @ np.sum(by_n * pulls, axis=0)


def _blank_covariance(nu: np.ndarray, variances: Variances, noise_sd: np.ndarray) -> np.ndarray:
    """The background is as noisy as a pixel. Carbon dioxide is left to the step that follows."""
    curves, beside_air = variances.curves.scaled, ~in_regions(nu, CARBON_DIOXIDE)
    detail = BLANK_SD**2 * (correlation(nu, 30.0) + correlation(nu, 100.0)) / 2
    return np.diag(beside_air * noise_sd**2) + detail + curves.T @ curves


def _update_variances(task: Task, model: Model, groups: list[Pixels]) -> Variances:
    """MacKay's rule. Curves and examples wait for the second round, or they would take up the matter's first error."""
    bands, curves, noise, weights = model.variances
    of_bands, of_curves, of_examples = (np.zeros((2, len(one))) for one in (bands.rows, curves.rows, weights))
    of_pairs = np.zeros((2, task.prior.nu.size, task.prior.nu.size))
    for one, _, pulls, shares, robust, _ in groups:
        # What the pixels hold in each direction, and what the Gaussian expects of them
        held = np.array([(pulls.T * robust) @ pulls, one.precision * shares.sum()])
        of_bands += one.size**2 * np.vecdot(bands.scaled @ held, bands.scaled)
        of_curves += np.vecdot(curves.scaled @ held, curves.scaled)
        of_pairs += held * np.outer(one.noise_sd, one.noise_sd)
        deviations = one.deviations.astype(np.float32)
        of_examples[:, one.chosen] += np.vecdot(deviations @ held.astype(np.float32), deviations)
    bands = bands.with_variances(bands.variances * _factors(bands.places, of_bands))
    of_noise = noise * np.tensordot(of_pairs, task.noises, ((1, 2), (1, 2)))
    noise = noise * _factors(np.arange(noise.size), of_noise)
    if model.steps >= STEPS:
        curves = curves.with_variances(curves.variances * _factors(curves.places, of_curves))
        seen = of_examples[1] > 0
        squares, determined = of_examples[:, seen] + 0.01 * of_examples[1, seen].mean()
        weights = weights.copy()
        weights[seen] *= squares / determined
        weights[seen] = np.clip(weights[seen] / weights[seen].mean(), *WEIGHT_LIMITS)
    return Variances(bands, curves, noise, weights)


def _factors(places: np.ndarray, sums: np.ndarray) -> np.ndarray:
    return np.clip(gains(places, sums[0], sums[1], 1e-3), 1 / LARGEST_GAIN, LARGEST_GAIN)


def _likely_draws(mount: Mount, groups: list[Pixels]) -> np.ndarray:
    draws = [
        one.weights @ one.examples.draws + one.expected(one.examples.draws, one.precision @ group.mean_residual)
        for group in groups
        for one in [group.gaussian]
    ]
    of_body = importances(groups) * [group.gaussian.size**2 for group in groups]
    of_all = np.sqrt([group.weights.sum() for group in groups])
    by_body, by_all = (np.average(draws, axis=0, weights=weights) for weights in (of_body, of_all))
    return np.where(np.isin(list(mount.parameters), OF_THE_BODY), by_body, by_all)
