"""One film on a thick substrate (Mayerhöfer et al. 2020, Eq. 1), compiled, with its derivatives.

Layers are described by their admittance: N cos(theta) for s light and cos(theta) / N for p light.
"""

import numpy as np

from hyperfringe.jit import complex_exp, inline, jit

SIGNAL, BY_K, BY_N, BY_DEPTH, BY_VISIBLE = range(5)  # the rows of ``film_signal``
NUDGE = 1e-6


@inline
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def _over(a: complex, b: complex) -> complex:
    return a * b.conjugate() * (1 / _square(b))


@jit
def _add_signal(
    out: np.ndarray,
    weight: float,
    air: float,
    film: np.ndarray,
    trip: np.ndarray,
    visible: np.ndarray,
    substrate: tuple[np.ndarray, np.ndarray, np.ndarray],
    reflected: bool,
) -> None:
    """T, or R from a mirror. ``trip`` is the factor of one round trip in the film.

    Where the thickness varies within a pixel, each further round trip interferes less by the factor ``visible``.
    Of the light in the substrate, the share ``onward`` leaves it and the share ``back`` returns to the film.
    """
    below, onward, back = substrate
    for i in range(out.size):
        top, bottom = _over(air - film[i], air + film[i]), _over(film[i] - below[i], film[i] + below[i])
        loop = top * bottom * trip[i]
        echo = 1 + visible[i] * loop
        spread = (1 - visible[i] * visible[i] * _square(loop)) / ((1 - _square(loop)) * _square(echo))
        face, far = (top, bottom) if reflected else (-bottom, -top)
        through = (1 - face * face) * far * trip[i]
        crossed = 2 * visible[i] * (face.conjugate() * _over(through, echo)).real
        mirrored = _square(face) + _square(through) * spread + crossed
        entered = _square((1 + top) * (1 + bottom)) * np.sqrt(_square(trip[i])) * spread * below[i].real / air
        out[i] += weight * (mirrored if reflected else entered * onward[i] / (1 - mirrored * back[i]))


@jit
def film_signal(
    depth: np.ndarray,
    n: np.ndarray,
    k: np.ndarray,
    visible: np.ndarray,
    beams: np.ndarray,
    below: np.ndarray,
    onward: np.ndarray,
    back: np.ndarray,
    reflected: bool,
    slopes: int,
) -> np.ndarray:
    """The signal, then as many rows as ``slopes`` in which k, n, depth and visible are raised by NUDGE in turn.

    ``depth`` is 4 pi nu d. A row of ``beams`` is (sine squared, weight, is p), with its row in ``below`` and the like.
    """
    out, index, trip = np.zeros((1 + slopes, depth.size)), n + 1j * k, np.empty(depth.size, np.complex128)
    for beam in range(len(beams)):
        slant, weight, is_p = beams[beam]
        air, substrate = np.sqrt(1 - slant), (below[beam], onward[beam], back[beam])
        normal = np.sqrt(index * index - slant) if slant else index
        film = normal / (index * index) if is_p else normal
        for i in range(depth.size):
            trip[i] = complex_exp(-depth[i] * normal[i].imag, depth[i] * normal[i].real)
        _add_signal(out[SIGNAL], weight, air, film, trip, visible, substrate, reflected)
        if slopes >= BY_N:
            d_normal = NUDGE * index / normal if slant else np.full(depth.size, NUDGE + 0j)
            d_film = d_normal / (index * index) - 2 * NUDGE * film / index if is_p else d_normal
            for row, unit in ((BY_K, 1j), (BY_N, 1 + 0j)):
                nudged = trip * (1 + 1j * unit * depth * d_normal)
                _add_signal(out[row], weight, air, film + unit * d_film, nudged, visible, substrate, reflected)
        if slopes >= BY_DEPTH:
            _add_signal(
                out[BY_DEPTH], weight, air, film, trip * (1 + 1j * NUDGE * normal), visible, substrate, reflected
            )
        if slopes >= BY_VISIBLE:
            _add_signal(out[BY_VISIBLE], weight, air, film, trip, visible + NUDGE, substrate, reflected)
    return out
