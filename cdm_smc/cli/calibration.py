"""`--false-alarm-every`: each series' threshold, and a note on what it rests on."""

from dataclasses import replace

import numpy as np

from cdm_smc.cli.shared import Flags
from cdm_smc.detection.settings import Settings
from cdm_smc.fitting.thresholds import FEWEST, calibrate_threshold
from cdm_smc.io.cells import Notify
from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import whole_number

_LOW = 3.0


class Calibrator:
    def __init__(self, flags: Flags, model: ChangeDynamicModel, note: Notify) -> None:
        self._model, self._note, self._jobs = model, note, flags["jobs"]
        self._every = whole_number("--false-alarm-every", flags["false_alarm_every"], 10 * flags["downsample"])
        self._simulated = 0.0

    def simulated(self, settings: Settings, channels: int) -> float:
        if not self._simulated:
            model, plain = self._model.for_channels(channels), replace(settings, train=0)
            self._simulated = self._calibrate(model, plain)
            adaptive = isinstance(model.process.observations[0], Adaptive)
            assumed = "the noise is white and Gaussian" if adaptive else f"the series follows {model.name}"
            advice = f"That is assumed, since there is no --train stretch of {FEWEST} steps or more to calibrate on."
            self._note(None, f"{self._outcome(self._simulated)}, if {assumed}. {advice}")
        return self._simulated

    def __call__(self, name: str, settings: Settings, steps: Array) -> float:
        """The threshold of a series that has trained on these steps."""
        if (~np.isnan(steps).any(axis=1)).sum() < FEWEST:
            return self.simulated(settings, steps.shape[1])
        threshold = self._calibrate(self._model, settings, steps)
        self._note(None, f'{self._outcome(threshold)}, on blocks of the first {settings.train:,} rows of "{name}".')
        if threshold < _LOW:
            self._note("low", "so low a threshold repeats its alarms within a change. Ask for rarer false ones.")
        return threshold

    def _calibrate(self, model: ChangeDynamicModel, settings: Settings, quiet: Array | None = None) -> float:
        every, options = self._every // settings.downsample, vars(settings.unprepared())
        return calibrate_threshold(model, every, quiet=quiet, jobs=self._jobs, progress=True, **options)

    def _outcome(self, threshold: float) -> str:
        return f"one false alarm in {self._every:,} rows takes --threshold {threshold:g}"
