"""Finding the thresholds for a wanted rate of false alarms, with a note on what each rests on."""

from dataclasses import replace

import numpy as np

from cdm_smc.detection.settings import Settings
from cdm_smc.fitting.thresholds import FEWEST, calibrate_threshold
from cdm_smc.io.cells import Notify
from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.support.arrays import Array

#: Below this threshold, one change raises several alarms.
_LOW_THRESHOLD = 3.0
#: Fewer steps than this say too little about the noise, however frequent the false alarms may be.
_ENOUGH = 1000


class Calibrator:
    """Finds thresholds for one false alarm in `every` rows."""

    def __init__(self, model: ChangeDynamicModel, every: int, jobs: int, notify: Notify) -> None:
        self._model, self._every, self._jobs, self._notify = model, every, jobs, notify
        self._simulated = 0.0

    def simulated(self, settings: Settings, channels: int) -> float:
        """Return the threshold for series that follow the model. It is found once."""
        if not self._simulated:
            model = self._model.for_channels(channels)
            self._simulated = self._calibrate(model, replace(settings, train=0))
            adaptive = isinstance(model.process.observations[0], Adaptive)
            assumed = "the noise is white and Gaussian" if adaptive else f"the series follows {model.name}"
            advice = f"That is assumed, since there is no --train stretch of {FEWEST} steps or more to calibrate on."
            self._notify(None, f"{self._outcome(self._simulated)}, if {assumed}. {advice}")
        return self._simulated

    def trained(self, name: str, settings: Settings, steps: Array) -> float:
        """Return the threshold for a series that has trained on these steps."""
        if (complete := int((~np.isnan(steps).any(axis=1)).sum())) < FEWEST:
            return self.simulated(settings, steps.shape[1])
        threshold = self._calibrate(self._model, settings, steps)
        assumed = f'the noise stays as in the first {settings.train:,} rows of "{name}"'
        self._notify(None, f"{self._outcome(threshold)}, if {assumed}.")
        if complete < (enough := max(self._every // settings.downsample, _ENOUGH)):
            self._notify(
                "short",
                "the --train stretch is too short to confirm that rate. The threshold errs towards fewer false alarms, "
                f"but there may be several times more. Train on {enough * settings.downsample:,} complete rows or more "
                "if you can.",
            )
        if threshold < _LOW_THRESHOLD:
            self._notify("low", "so low a threshold repeats its alarms within a change. Ask for rarer false ones.")
        return threshold

    def _calibrate(self, model: ChangeDynamicModel, settings: Settings, quiet: Array | None = None) -> float:
        every, options = self._every // settings.downsample, vars(settings.unprepared())
        return calibrate_threshold(model, every, quiet=quiet, jobs=self._jobs, progress=True, **options)

    def _outcome(self, threshold: float) -> str:
        return f"one false alarm in {self._every:,} rows takes --threshold {threshold:g}"
