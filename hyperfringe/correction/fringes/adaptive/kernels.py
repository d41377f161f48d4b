"""The per-pixel loops of the adaptive method.

A pixel's own terms are waves and stray bands. They are added one at a time, for as long as one stands out from what the
shared model expects, and all are refitted after each.
"""

from typing import NamedTuple

import numpy as np

from hyperfringe.correction.algebra import add_scaled, copy, dot, largest, multiply, peak_place, project, solve_cholesky
from hyperfringe.correction.basis import AMPLITUDE, RESIDUAL, SCALE
from hyperfringe.correction.fringes.adaptive.stray_bands import BAND_COLUMNS, draw_band
from hyperfringe.jit import complex_exp, helper, jit

MOST_WAVES, MOST_BANDS = 3, 5
PROMINENCE, NEIGHBOURS = 20.0, 36  # times the median of so many probes either side, three to a period over the range
NOISE_LIMITS = (0.3, 3.0)  # of a pixel's whitened variance, as far as it is believed before anything is fitted
LEFT_OVER = 3.0  # times the threshold: a wave that there is no room for flags its pixel
# A stray band's variance over its first estimate; and that of its shift and widening over its own, if the shape was
# searched for and if not
BAND_DOUBT, SEARCHED_SHAPE_DOUBT, SHAPE_DOUBT = 100.0, 2e-5, 1e-3
PLAIN, ABSORBED, REFLECTION = 0, 1, 2  # families of terms
MAIN, FURTHER = 0, 1  # rows of the terms' variances: for a pixel's strongest wave, and for its others
WAVE, TERM = 0, 1  # what a column of the design belongs to
NO_WAVE = -1  # that of a stray band
DETERMINED, SQUARED_WEIGHT = 0, 1  # rows of ``shares``


class Terms(NamedTuple):
    """The terms of a pixel's own wave."""

    harmonic: np.ndarray
    family: np.ndarray
    envelope: np.ndarray  # which of ``Shapes.envelopes``


class Shapes(NamedTuple):
    """What a wave is made of, on the bins or on all points."""

    path: np.ndarray  # complex: a wave of frequency x is exp(i x path)
    sample: np.ndarray  # complex: the log of what a unit of the reference does to a round trip
    reflection: np.ndarray
    envelopes: np.ndarray  # Legendre polynomials
    spreads: np.ndarray


class Search(NamedTuple):
    """Whitened and normalised: a cosine and a sine for each frequency, then the stray bands."""

    probes: np.ndarray
    frequencies: np.ndarray
    gains: np.ndarray  # from a probe's power to the squared amplitude of its wave or band
    bands: np.ndarray  # each stray band's centre and width
    centres: np.ndarray  # of the bins
    precision: np.ndarray  # the inverse of the covariance
    wave_threshold: float
    band_threshold: float
    has_shared_fringes: bool = False
    plain_sight: float = 0.0  # a wave of fewer times the threshold must also be a peak among its neighbours


class Found(NamedTuple):
    """Each pixel's own terms."""

    frequencies: np.ndarray  # of its waves, main one first; zero where there is none
    weights: np.ndarray  # for each wave, a complex weight for each of its terms
    misfit: np.ndarray  # the whitened residual's variance, which the shared model expects to be 1
    left: np.ndarray  # whether a wave still stood out when no more could be added


class Design(NamedTuple):
    """One pixel's own columns, and their ridge regression. Only the leading ones are in use."""

    plain: np.ndarray
    white: np.ndarray
    priors: np.ndarray  # each one's expected squared weight
    owners: np.ndarray  # its wave and its term
    gram: np.ndarray
    overlaps: np.ndarray  # with the whitened spectrum
    system: np.ndarray
    weights: np.ndarray


@helper
def most_columns(variances: np.ndarray) -> int:
    terms = 0
    for t in range(variances.shape[1]):
        terms += int(variances[MAIN, t] > 0) + (MOST_WAVES - 1) * int(variances[FURTHER, t] > 0)
    return 2 * terms + BAND_COLUMNS * MOST_BANDS


@helper
def _round_trips(shapes: Shapes, frequency: float, scale: float, trips: np.ndarray) -> None:
    """One round trip through the medium alone, and through the sample too."""
    for i in range(shapes.path.size):
        damping, phase = -frequency * shapes.path[i].imag, frequency * shapes.path[i].real
        trips[PLAIN, i] = complex_exp(damping, phase)
        trips[ABSORBED, i] = complex_exp(
            min(damping + scale * shapes.sample[i].real, 1.0), phase + scale * shapes.sample[i].imag
        )


@helper
def _term(
    shapes: Shapes, trips: np.ndarray, frequency: float, terms: Terms, t: int, real: np.ndarray, imaginary: np.ndarray
) -> None:
    harmonic, family, envelope = terms.harmonic[t], terms.family[t], shapes.envelopes[terms.envelope[t]]
    if family == REFLECTION:
        for i in range(envelope.size):
            real[i], imaginary[i] = shapes.reflection[i], 0
        return
    trip, blur = trips[family], 0.5 * (harmonic * frequency) ** 2
    for i in range(envelope.size):
        z = trip[i] * (trip[i] if harmonic > 1 else 1) * (trip[i] if harmonic > 2 else 1)
        weight = envelope[i] / (1 + blur * shapes.spreads[i] * (1 + 0.7 * blur * shapes.spreads[i]))
        real[i], imaginary[i] = z.real * weight, z.imag * weight


@helper
def _strongest_wave(scores: np.ndarray, power: np.ndarray) -> int:
    for j in range(power.size):
        power[j] = scores[2 * j] ** 2 + scores[2 * j + 1] ** 2
    return largest(power)


@helper
def _is_a_peak(power: np.ndarray, peak: int) -> bool:
    """A pixel whose bands are unusual has much power at all low frequencies. A fringe stands above its neighbours."""
    around, strong = power[max(0, peak - NEIGHBOURS) : peak + NEIGHBOURS], 0
    for value in around:
        strong += value > power[peak] / PROMINENCE
    return 2 * strong < around.size


@jit
def fit_pixels(
    binned: np.ndarray,
    whitened: np.ndarray,
    scales: np.ndarray,
    whitener: np.ndarray,
    freedom: int,
    search: Search,
    shapes: Shapes,
    terms: Terms,
    variances: np.ndarray,
    taken: np.ndarray,
    shares: np.ndarray,
) -> Found:
    """Fit each pixel's own terms, and take them out of ``binned`` and ``whitened``.

    ``variances`` are the terms' expected squared weights for a wave of unit amplitude: a row for the main wave and one
    for the others. While the model is learnt, ``taken`` receives orthogonal rows for the directions that the terms took
    from the residual, and ``shares`` how far the data determined each term of the main wave, and its relative weight.
    """
    count, length, waves = len(binned), binned.shape[1], search.frequencies.size
    room, most_waves = most_columns(variances), MOST_WAVES if variances[FURTHER, largest(variances[FURTHER])] > 0 else 1
    found = Found(
        np.zeros((count, MOST_WAVES)),
        np.zeros((count, MOST_WAVES, terms.family.size), np.complex128),
        np.empty(count),
        np.zeros(count, np.bool_),
    )
    design = Design(
        np.zeros((room, length), np.float32),
        np.zeros((room, length), np.float32),
        np.empty(room),
        np.empty((room, 2), np.int64),
        np.empty((room, room)),
        np.empty(room),
        np.empty((room, room)),
        np.empty(room),
    )
    trips, rest, power = np.empty((2, shapes.path.size), np.complex128), np.empty(length, np.float32), np.empty(waves)
    all_scores = np.empty((count, len(search.probes)), np.float32)
    multiply(whitened, search.probes, all_scores)

    for pixel in range(count):
        scores, target = all_scores[pixel], whitened[pixel]
        copy(target, rest)
        energy, size, wave_count, band_count, main = float(dot(rest, rest)), 0, 0, 0, 1.0
        while True:
            wave, band = _strongest_wave(scores, power), largest(scores[2 * waves :])
            band_power, start = float(scores[2 * waves + band]) ** 2, size
            wave_ratio = _over_the_rest(power[wave], energy, freedom) / search.wave_threshold
            band_ratio = _over_the_rest(band_power, energy, freedom) / search.band_threshold
            if wave_ratio < search.plain_sight and not _is_a_peak(power, wave):
                wave_ratio = 0.0
            if band_ratio > 1 and band_count < MOST_BANDS and (band_power > power[wave] or wave_ratio <= 1):
                refine = search.has_shared_fringes or wave_count > 0
                size = _add_band(design, size, search, band, band_power, whitener, rest, refine)
                band_count, explained = band_count + 1, band_power
            elif wave_ratio > 1 and wave_count < most_waves:
                frequency, strength = peak_place(search.frequencies, power, wave), power[wave] * search.gains[wave]
                _round_trips(shapes, frequency, scales[pixel], trips)
                for t in range(terms.family.size):
                    if variances[min(wave_count, FURTHER), t] > 0:
                        _term(shapes, trips, frequency, terms, t, design.plain[size], design.plain[size + 1])
                        _label(design, size, 2, strength * variances[min(wave_count, FURTHER), t], wave_count, t)
                        size += 2
                found.frequencies[pixel, wave_count], main = frequency, strength if wave_count == 0 else main
                wave_count, explained = wave_count + 1, power[wave]
            else:
                found.left[pixel] = wave_ratio > LEFT_OVER
                break
            noise = min((energy - explained) / freedom, NOISE_LIMITS[1]) if start == 0 else energy / freedom
            noise = max(noise, NOISE_LIMITS[0])
            energy = _refit(design, start, size, whitener, target, noise, rest)
            project(search.probes, rest, scores)

        found.misfit[pixel] = energy / freedom
        copy(rest, target)
        _take_out(design, size, binned[pixel], found.weights[pixel])
        if len(taken) and size:
            _record(design, noise, size, main, taken[pixel], shares[pixel])
    return found


@helper
def _over_the_rest(power: float, energy: float, freedom: int) -> float:
    """What a probe explains, over the variance of one bin of what it leaves."""
    return power * freedom / max(energy - power, 1e-3 * freedom)


@helper
def _label(design: Design, first: int, count: int, prior: float, wave: int, term: int) -> None:
    for j in range(first, first + count):
        design.priors[j], design.owners[j, WAVE], design.owners[j, TERM] = prior, wave, term


@helper
def _add_band(
    design: Design,
    size: int,
    search: Search,
    band: int,
    power: float,
    whitener: np.ndarray,
    rest: np.ndarray,
    refine: bool,
) -> int:
    centre, width = search.bands[band]
    draw_band(
        search.centres,
        centre,
        width,
        whitener,
        search.precision,
        rest,
        refine,
        design.plain[size : size + BAND_COLUMNS],
    )
    prior = BAND_DOUBT * power * search.gains[search.frequencies.size + band]
    _label(design, size, BAND_COLUMNS, prior * (SEARCHED_SHAPE_DOUBT if refine else SHAPE_DOUBT), NO_WAVE, 0)
    design.priors[size] = prior
    return size + BAND_COLUMNS


@helper
def _refit(
    design: Design, start: int, size: int, whitener: np.ndarray, target: np.ndarray, noise: float, rest: np.ndarray
) -> float:
    """With the columns from ``start`` on new. Fill in the weights and the rest, and return the cost."""
    white, weights = design.white, design.weights
    multiply(design.plain[start:size], whitener, white[start:size])
    for j in range(start, size):
        design.overlaps[j] = _exact_dot(white[j], target)
        for m in range(j + 1):
            design.gram[j, m] = _exact_dot(white[j], white[m])
    for j in range(size):
        copy(design.gram[j][: j + 1], design.system[j])
        design.system[j, j] += noise / design.priors[j] + 1e-12 * design.gram[j, j]
        weights[j] = design.overlaps[j]
    solve_cholesky(design.system, weights, size)
    copy(target, rest)
    strain = 0.0
    for j in range(size):
        add_scaled(rest, np.float32(-weights[j]), white[j])
        strain += noise * weights[j] ** 2 / design.priors[j]
    return dot(rest, rest) + strain


@helper
def _take_out(design: Design, size: int, binned: np.ndarray, of_waves: np.ndarray) -> None:
    """Subtract the columns from the spectrum, and note each term's pair of weights as a complex one."""
    for j in range(size):
        add_scaled(binned, np.float32(-design.weights[j]), design.plain[j])
    j = 0
    while j < size:
        wave, term = design.owners[j, WAVE], design.owners[j, TERM]
        if wave != NO_WAVE:
            of_waves[wave, term] = complex(design.weights[j], -design.weights[j + 1])
        j += 1 if wave == NO_WAVE else 2


@helper
def _exact_dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i]) * np.float64(b[i])
    return total


@helper
def _record(design: Design, noise: float, size: int, main: float, taken: np.ndarray, shares: np.ndarray) -> None:
    factor, white, priors, owners, weights = design.system, design.white, design.priors, design.owners, design.weights
    inverse = np.zeros((size, size))
    for j in range(size):
        inverse[j, j] = 1
        for m in range(j):
            add_scaled(inverse[j], -factor[j, m], inverse[m])
        for m in range(j + 1):
            inverse[j, m] *= factor[j, j]
            add_scaled(taken[j], inverse[j, m], white[m])
    for j in range(size):
        if owners[j, WAVE] == 0:
            shares[DETERMINED, owners[j, TERM]] += 1 - noise * dot(inverse[:, j], inverse[:, j]) / priors[j]
            shares[SQUARED_WEIGHT, owners[j, TERM]] += weights[j] ** 2 / main


@jit
def add_waves(fringes: np.ndarray, found: Found, scales: np.ndarray, shapes: Shapes, terms: Terms) -> np.ndarray:
    """Add each pixel's own waves at every point, and return the main one's mean square."""
    points, main = fringes.shape[1], np.zeros(len(fringes))
    trips, real, imaginary = (
        np.empty((2, points), np.complex128),
        np.empty(points, np.float32),
        np.empty(points, np.float32),
    )
    wave = np.empty(points, np.float32)
    for pixel in range(len(fringes)):
        for number in range(MOST_WAVES):
            frequency = found.frequencies[pixel, number]
            if frequency == 0:
                break
            wave[:] = 0
            _round_trips(shapes, frequency, scales[pixel], trips)
            for t in range(terms.family.size):
                weight = found.weights[pixel, number, t]
                if weight != 0:
                    _term(shapes, trips, frequency, terms, t, real, imaginary)
                    add_scaled(wave, np.float32(weight.real), real)
                    add_scaled(wave, np.float32(-weight.imag), imaginary)
            add_scaled(fringes[pixel], np.float32(1), wave)
            if number == 0:
                main[pixel] = dot(wave, wave) / points
    return main


@jit
def peak_frequencies(scores: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    peaks, power = np.empty(len(scores)), np.empty(frequencies.size)
    for pixel in range(len(scores)):
        peaks[pixel] = peak_place(frequencies, power, _strongest_wave(scores[pixel], power))
    return peaks


@jit
def finish(
    spectra: np.ndarray,
    pixels: np.ndarray,
    fringes: np.ndarray,
    weights: np.ndarray,
    nuisance: np.ndarray,
    reference: np.ndarray,
    used: np.ndarray,
    removed: np.ndarray,
    figures: np.ndarray,
) -> None:
    """Add baseline and interferents to the fringes, and record amplitude, scale and residual."""
    fitted, norm, rest = dot(used, used), max(dot(reference, reference), 1e-30), np.empty(used.size, np.float32)
    for row, pixel in enumerate(pixels):
        out, energy = removed[pixel], np.float32(0)
        for i in range(used.size):
            out[i] = fringes[row, i]
            energy += used[i] * out[i] * out[i]
        for j in range(len(nuisance)):
            add_scaled(out, weights[row, j], nuisance[j])
        for i in range(used.size):
            rest[i] = (spectra[pixel, i] - out[i]) * used[i]
        scale = dot(rest, reference) / norm
        add_scaled(rest, np.float32(-scale), reference)
        figures[pixel, AMPLITUDE], figures[pixel, SCALE] = np.sqrt(2 * energy / fitted), scale
        figures[pixel, RESIDUAL] = np.sqrt(dot(rest, rest) / fitted)
