"""A seizure in scalp EEG, by its rhythm. Research software, chosen on two patients: no medical device."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from particles.distributions import Normal

from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Lagged, LogNormal, LogUniform, ModelError, Regime, StudentT

Values = NDArray[np.float64]

#: The frequencies that are watched, in hertz. Their weights offset the background, which is strongest at the low end.
_BAND = np.arange(3, 26)
_WEIGHTS = np.interp(_BAND, [3, 4, 25], [0.5, 1.0, 1.5])
#: Artefacts come in spells of about 20 s, in which the noise is larger.
_BURST = Lagged([0.95], noise=LogUniform(0.003, 0.1))


class ScalpSeizure(ChangeDynamicModel):
    """One channel at any `hertz` from 64 to 512 and any amplitude, with no training.

    A seizure builds up a rhythm and holds its frequency, where an artefact does not. So once a second the model sees
    the log amplitude of the strongest frequency from 3 to 25 Hz that lasted through the last second and a half.
    Successive windows share half a second, and the autoregression allows for that. How far the background wanders,
    and how much its noise varies, differ between patients and are learnt from the recording.
    """

    observation = StudentT(mean=Normal(0.0, 100.0), sigma=LogNormal(-1.5, 0.5), ar=[0.15], dof=12)
    regimes = (
        Regime("steady", hazard=1 / 600, mean=Drift(noise=LogUniform(0.003, 0.075)), burst=_BURST),
        Regime("rising", hazard=1 / 30, mean=Drift((0.04, 0.15), noise=0.03), burst=_BURST),
        Regime("falling", hazard=1 / 30, mean=Drift((-0.15, -0.04), noise=0.03), burst=_BURST),
    )
    transitions = ((0.0, 0.95, 0.05), (0.5, 0.0, 0.5), (0.8, 0.2, 0.0))

    def __init__(self, hertz: float) -> None:
        if not isinstance(hertz, int | float | np.number) or not 64 <= hertz <= 512:
            raise ModelError(f"ScalpSeizure takes 64 to 512 values a second, not {hertz!r}.")
        self.hertz, self.window = float(hertz), (round(1.5 * hertz), round(hertz))
        super().__init__()

    def measure(self, windows: Values) -> Values:
        size = round(self.hertz)
        spectra = _spectra(np.stack([windows[:, :size], windows[:, -size:]]))
        amplitude = (spectra[..., _BAND].min(axis=0) * _WEIGHTS).max(axis=1)
        return np.log(np.where(amplitude > 0, amplitude, np.nan) / size)

    def predecessor(self) -> ChangeDynamicModel:
        """Return the model that had this name in earlier releases, with which their checkpoints go on."""
        return self._Theta(self.hertz)

    class _Theta(ChangeDynamicModel):
        """The 4 to 7 Hz band alone, with a tiny hazard to offset its overlapping windows. It must not change.

        It is nested so that the file, and the gallery, have one model.
        """

        name = "ScalpSeizure"
        observation = Gaussian(mean=Normal(0.0, 30.0), sigma=LogNormal(-1.0, 0.7))
        regimes = (
            Regime("steady", hazard=1e-12, mean=Drift(noise=0.001)),
            Regime("rising", hazard=1 / 20, mean=Drift((0.175, 0.7), noise=0.001)),
            Regime("falling", hazard=1 / 20, mean=Drift((-0.7, -0.175), noise=0.001)),
        )

        def __init__(self, hertz: float) -> None:
            self.hertz, self.window = hertz, (round(3.5 * hertz), round(hertz / 2))
            super().__init__()

        def measure(self, windows: Values) -> Values:
            size = round(self.hertz)
            spectra = _spectra(sliding_window_view(windows, size, axis=1)[:, :: -round(self.hertz / 2)])
            power = np.quantile((spectra[..., 4:8] ** 2).sum(axis=2), 0.2, axis=1)
            return np.log(np.where(power > 0, power, np.nan)) / 2 - np.log(size)


def _spectra(seconds: Values) -> Values:
    """Return the amplitude at each whole frequency, where the last axis holds one second of the signal."""
    return np.abs(np.fft.rfft((seconds - seconds.mean(axis=-1, keepdims=True)) * np.hanning(seconds.shape[-1])))
