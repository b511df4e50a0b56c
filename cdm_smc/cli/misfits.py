"""A note when a declared model clearly does not fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cdm_smc.detection.summaries import errors_of, looks_wrong
from cdm_smc.fleet.runner import Outcome, SourceDetector
from cdm_smc.support.text import quoted

#: The first forecasts of the first series are looked at.
_SERIES, _FORECASTS = 8, 2000


class Misfits:
    def __init__(self, run: SourceDetector) -> None:
        self._run, self._errors = run, dict[tuple[int, int], np.ndarray]()
        self._wanted = not (run.model.process.keeps_alternatives or run.model.window or run.settings.downsample > 1)

    @property
    def keys(self) -> int:
        """So many of the first keys are looked at."""
        return _SERIES * self._wanted

    def observe(self, outcomes: Sequence[Outcome]) -> None:
        for outcome in (one for one in outcomes if one.key < self.keys):
            detector = self._run.detector(outcome.key)
            for number, span in enumerate(
                self._run.spans if detector.chain.regression or not detector.settings.covariates else ()
            ):
                kept = self._errors.get((outcome.key, number))
                if len(self._errors) < _SERIES if kept is None else len(kept) < _FORECASTS:
                    found = errors_of(
                        detector.filters[number].model, outcome.found.watched[:, span], outcome.found.summaries[number]
                    )
                    self._errors[outcome.key, number] = np.append([] if kept is None else kept, found)[:_FORECASTS]

    def tell(self) -> None:
        run = self._run
        for (key, number), errors in self._errors.items():
            if looks_wrong(errors):
                from cdm_smc.analysis.diagnosis import diagnose

                series = run.detector(key).filters[number]
                settings = replace(series.settings.unprepared(), train=0)
                name = quoted(f"{run.source.keys.label(run.source.keys.found[key])} {run.names[number]}".strip())
                if problems := diagnose(series.model, settings, errors, quick=True).problems:
                    run.source.notify("misfit", f"{series.model.name} does not fit {name}. {' '.join(problems)}")
                    return
