"""How large each pixel's errors are beside the usual ones, by its amount of sample and by its quiet points."""

from dataclasses import dataclass

import numpy as np

from hyperfringe.regions import spans_in


@dataclass(frozen=True)
class Gauge:
    to_amount: np.ndarray  # the weight of each point in a spectrum's amount
    quiet: np.ndarray  # the points that show its errors
    typical: np.ndarray  # the spectrum of a unit amount there
    block: int  # points whose mean shows a slow error; 0 if none can show
    usual: np.ndarray  # mean squares, of noise and of slow errors

    def __call__(self, corrected: np.ndarray) -> np.ndarray:
        """The ``FACTORS`` of ``Draws``. That of the fit goes half by the amount, since few points show slow errors."""
        with np.errstate(all="ignore"):
            amounts = np.vecdot(corrected, self.to_amount, dtype=np.float32)
            odd = np.flatnonzero(~np.isfinite(amounts))
            amounts[odd] = np.vecdot(
                np.nan_to_num(corrected[odd], posinf=0, neginf=0), self.to_amount, dtype=np.float32
            )
            noise, slow = self.squares(corrected, amounts) / self.usual[:, None]
            factors = np.c_[amounts, noise, (amounts**2 + slow) / 2 if self.block else amounts**2].astype(np.float32)
        return np.where(np.isfinite(factors).all(axis=1, keepdims=True), factors, np.nan)

    def squares(self, corrected: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        from hyperfringe.correction.apply_kernel import quiet_squares

        given = np.ascontiguousarray(corrected, np.float32), amounts.astype(np.float32)
        squares = quiet_squares(*given, spans_in(self.quiet), self.typical, max(self.block, 1))
        return np.where(np.isnan(corrected[:, self.quiet.argmax()]) & (amounts == 0), np.nan, squares)
