"""Noticing that a declared model clearly does not fit the series of a run."""

from collections.abc import Sequence

import numpy as np

from cdm_smc.analysis.forecast_errors import forecast_errors, look_wrong
from cdm_smc.fleet.runner import Runner, SeriesBlock
from cdm_smc.fleet.series import SourceSeries
from cdm_smc.support.arrays import Array
from cdm_smc.support.text import quoted

#: This many of the first forecasts of this many of the first series are looked at.
_FORECASTS, _SERIES = 2000, 8


class Misfits:
    """Collects the first forecast errors of a run, and diagnoses them at its end if they look wrong."""

    def __init__(self, runner: Runner) -> None:
        self._runner, self._errors = runner, dict[SourceSeries, Array]()
        model = runner.model
        self._wanted = not (model.process.keeps_alternatives or model.window or runner.settings.downsample > 1)
        if self._wanted:
            runner.detailed = _SERIES

    def observe(self, parts: Sequence[SeriesBlock]) -> None:
        for series, rows, _, trace in parts if self._wanted else ():
            detector, errors = series.detector, self._errors.get(series, np.empty(0))
            has_forecasts = detector.stages.regression or not detector.settings.covariates
            if rows.keys[0] < _SERIES and has_forecasts and len(errors) < _FORECASTS:
                self._errors[series] = np.append(errors, forecast_errors(detector.model, trace))[:_FORECASTS]

    def notify(self) -> None:
        """Give a note on the first series that the model does not fit, if there is one."""
        for series, errors in self._errors.items():
            if not look_wrong(errors):
                continue
            from cdm_smc.analysis.diagnosis import compare_errors, simulated_errors  # It imports pandas.

            model, simulated = series.detector.model, simulated_errors(series.detector, len(errors), quick=True)
            if problems := compare_errors(errors, simulated, model.process.observations[0])[1]:
                name = quoted(f"{series.key_label} {series.name}".strip())
                self._runner.source.notify("misfit", f"{model.name} does not fit {name}. {' '.join(problems)}")
                return
