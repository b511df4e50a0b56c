"""A seizure in scalp EEG, by its rhythm. Research software, chosen on two patients: no medical device."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from particles.distributions import Normal

from cdm_smc import ChangeDynamicModel, Drift, Gaussian, LogNormal, ModelError, Regime

Values = NDArray[np.float64]


class ScalpSeizure(ChangeDynamicModel):
    """One channel at any `hertz` from 64 to 512 and any amplitude, with no training.

    A focal seizure builds up a rhythm of 4 to 7 Hz, above blinks and below muscle, and keeps it up where an artefact
    does not. So twice a second the model sees the log amplitude in that band that nearly all the last seconds reached.
    """

    seconds, share = 3, 0.2

    def __init__(self, hertz: float) -> None:
        if not isinstance(hertz, int | float | np.number) or not 64 <= hertz <= 512:
            raise ModelError(f"ScalpSeizure takes 64 to 512 values a second, not {hertz!r}.")
        self.hertz, self.window = float(hertz), (round((self.seconds + 0.5) * hertz), round(hertz / 2))
        # The windows overlap, so the same evidence is counted many times. The tiny hazard offsets that: it is not
        # how often seizures come, and the probabilities are not calibrated.
        super().__init__(
            observation=Gaussian(mean=Normal(0.0, 30.0), sigma=LogNormal(-1.0, 0.7)),
            regimes=(
                Regime("steady", hazard=1e-12, mean=Drift(noise=0.001)),
                Regime("rising", hazard=1 / 20, mean=Drift((0.175, 0.7), noise=0.001)),
                Regime("falling", hazard=1 / 20, mean=Drift((-0.7, -0.175), noise=0.001)),
            ),
        )

    def measure(self, windows: Values) -> Values:
        size = round(self.hertz)
        parts = sliding_window_view(windows, size, axis=1)[:, :: -round(self.hertz / 2)]
        spectra = np.fft.rfft((parts - parts.mean(axis=2, keepdims=True)) * np.hanning(size))[..., 4:8]
        power = np.quantile((np.abs(spectra) ** 2).sum(axis=2), self.share, axis=1)
        return np.log(np.where(power > 0, power, np.nan)) / 2 - np.log(size)
