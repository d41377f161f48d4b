"""The one model of a study. Were each sample to choose its own, the models would differ by more than the groups do."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import xarray as xr

from hyperfringe.correction.apply import FringeModel
from hyperfringe.correction.records import Kind
from hyperfringe.cube import WAVENUMBER, axis_of, learn
from hyperfringe.errors import HyperfringeError, quietly
from hyperfringe.pipeline.inputs import digest
from hyperfringe.pipeline.plan import Plan
from hyperfringe.report.sample import evenly

POOLED = 1024  # spectra
MOST_CHAMBERS = 6  # that are learnt by themselves first
INDEX_STEP, MEMBRANE_STEP = 0.05, 0.02  # finer than the fit of each sample needs, and coarse enough to stay the same


@dataclass
class StudyModel:
    """Open samples are learnt as one. Chambers cannot be, since each has its gap, so they vote on what they share."""

    readers: Sequence[Callable[[], xr.DataArray]]  # of each sample's fixed sample of spectra
    learnt: dict[bytes, FringeModel | Kind | None] = field(default_factory=dict)  # by the axis

    def __call__(self, plan: Plan) -> FringeModel | Kind | None:
        """The whole model of shaped samples; or else the kind of model that each is to learn; None if none applies."""
        key = plan.wavenumber.tobytes()
        if key not in self.learnt:
            with quietly():  # each sample's run says what concerns it
                self.learnt[key] = self._learn(plan) if plan.adaptive_fit and len(self.readers) > 1 else None
        return self.learnt[key]

    def name(self, plan: Plan, samples: str) -> str:
        """It changes if the samples must be corrected anew. ``samples`` is a digest of them all."""
        common = self(plan)
        is_learnt_from_all = isinstance(common, FringeModel) or (common is not None and common.k is not None)
        return digest(samples if is_learnt_from_all else common)

    @cached_property
    def _samples(self) -> list[xr.DataArray]:
        """Each one's share of the pool; and all of those that may vote."""
        share, voters = -(-POOLED // len(self.readers)), evenly(len(self.readers), MOST_CHAMBERS)
        found = []
        for number, read in enumerate(self.readers):
            try:
                spectra = read()
            except HyperfringeError:  # it is reported in its turn
                continue
            kept = spectra if number in voters else spectra[evenly(len(spectra), 2 * share)]
            found.append(kept.compute().assign_attrs(votes=number in voters))
        return found

    def _learn(self, plan: Plan) -> FringeModel | Kind | None:
        samples = [one for spectra in self._samples if (one := _on_axis(spectra, plan.wavenumber)) is not None]
        if not samples:
            return None
        assert plan.adaptive_fit
        if plan.adaptive_fit.may_be_chamber:
            kinds = [_fit(plan, one).learnt.description.kind for one in samples if one.attrs["votes"]]
            if kinds and (kind := _agreed(kinds)).is_enclosed:
                return kind
        model = _fit(plan, _pooled(samples))
        kind = model.learnt.description.kind
        return model if kind.model == "shaped" else _agreed([kind])


def _on_axis(spectra: xr.DataArray, nu: np.ndarray) -> xr.DataArray | None:
    """None if they do not cover it."""
    own = axis_of(spectra)
    if own[0] > nu[1] or own[-1] < nu[-2]:
        return None
    values = [np.interp(nu, own, spectrum) for spectrum in spectra.values]
    return xr.DataArray(np.array(values, np.float32), {WAVENUMBER: nu}, spectra.dims, attrs=spectra.attrs)


def _pooled(samples: list[xr.DataArray]) -> xr.DataArray:
    """As many of each as the pool has room for."""
    sizes = np.array([len(one) for one in samples])
    share = max(most for most in range(1, POOLED + 1) if most == 1 or np.minimum(sizes, most).sum() <= POOLED)
    return xr.concat([one[evenly(len(one), share)] for one in samples], samples[0].dims[0])


def _fit(plan: Plan, spectra: xr.DataArray) -> FringeModel:
    return learn(partial(plan.corrections.learn, plan.wavenumber), spectra)[-1]


def _agreed(kinds: list[Kind]) -> Kind:
    """That of the majority, with the medians of its figures."""
    winner = Counter((kind.model, kind.is_enclosed) for kind in kinds).most_common(1)[0][0]
    alike = [kind for kind in kinds if (kind.model, kind.is_enclosed) == winner]
    middle = sorted(alike, key=lambda kind: (kind.membrane > 0, kind.support))[len(alike) // 2]
    membrane = np.median([kind.membrane for kind in alike if (kind.membrane > 0) == (middle.membrane > 0)])
    matters = [kind.k for kind in alike if kind.k is not None]
    return middle._replace(
        support=round(round(middle.support / INDEX_STEP) * INDEX_STEP, 2),
        membrane=round(round(membrane / MEMBRANE_STEP) * MEMBRANE_STEP, 2),
        k=np.mean(matters, axis=0) if matters else None,
    )
