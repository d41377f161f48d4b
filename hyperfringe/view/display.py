"""How spectra are shown: as absorbance or second derivatives, and as they are or normalized."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh import models

from hyperfringe.analysis.compared import AS_THEY_ARE, Comparison, compared
from hyperfringe.errors import quietly
from hyperfringe.view.spectra import Spectra

NORMS = {
    AS_THEY_ARE: "As measured",
    "vector": "Normalized: vector",
    "area": "Normalized: area",
    "snv": "Normalized: SNV",
}


class Display:
    """Its window and its regions are those of the recipe's PCA."""

    def __init__(self, on_change: Callable[[], None], quantity: str) -> None:
        self._kinds = {"0": quantity, "2": "Second derivative"}
        self.kind = models.Select(options=list(self._kinds.items()), value="0", name="kind", width=150)
        self.norm = models.Select(options=list(NORMS.items()), value=AS_THEY_ARE, name="norm", width=160)
        for menu in (self.kind, self.norm):
            menu.on_change("value", lambda attr, old, new: on_change())

    @property
    def derivative(self) -> int:
        return int(self.kind.value)

    @property
    def is_plain(self) -> bool:
        return not self.derivative and self.norm.value == AS_THEY_ARE

    @property
    def label(self) -> str:
        if self.norm.value != AS_THEY_ARE:
            return f"{self._kinds[self.kind.value]}, normalized"
        return "Second derivative (cm²)" if self.derivative else self._kinds["0"]

    def shown(self, rows: np.ndarray, spectra: Spectra, settings: Comparison) -> np.ndarray:
        keys: dict[str, Any] = {"derivative": self.derivative, "normalize": self.norm.value, "window": settings.window}
        with quietly():
            by = compared(Comparison(regions=settings.regions, **keys), spectra.nu, spectra.skipped)
        return by.whole(rows)

    def curves(self, curves: dict[str, np.ndarray], spectra: Spectra, settings: Comparison) -> dict[str, np.ndarray]:
        """Each normalized spectrum has a scale of its own, so that what was removed then has none."""
        if self.is_plain:
            return curves
        names = ["raw", "corrected", "denoised"] + ["removed"] * (self.norm.value == AS_THEY_ARE)
        rows = self.shown(np.array([curves[name] for name in names]), spectra, settings)
        hidden = dict.fromkeys(("removed", "skipped"), np.full(spectra.nu.size, np.nan))
        return curves | hidden | dict(zip(names, rows, strict=True))
