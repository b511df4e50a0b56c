"""The online detector: one value in, one step out."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from cdm_smc.arrays import HUGE, Array
from cdm_smc.detection import checkpoint
from cdm_smc.detection.alarms import Alarm, Estimate
from cdm_smc.detection.monitor import Monitor
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.summaries import channel_names
from cdm_smc.detection.values import as_rows
from cdm_smc.errors import InputError
from cdm_smc.filters.choice import FilterLike, choose_filter
from cdm_smc.filters.kernel.table import ESS, LOG_LIKELIHOOD, LOG_Z
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading import ModelLike, load_model

if TYPE_CHECKING:
    import pandas as pd

    from cdm_smc.detection.posterior import Posterior


_PLAIN = (float, int)


class Step:
    """What is known after the value at position `index`. `alarm` is None unless it raised one."""

    __slots__ = ("_monitor", "_summary", "alarm", "index")

    def __init__(self, index: int, alarm: Alarm | None, summary: Array, monitor: Monitor) -> None:
        self.index, self.alarm, self._summary, self._monitor = index, alarm, summary, monitor

    def __repr__(self) -> str:
        return f"<Step {self.index}: log Z {self.log_z:.2f}, {self.alarm or 'no alarm'}>"

    @property
    def log_z(self) -> float:
        """The log odds of a change since the last alarm."""
        return float(self._summary[0, LOG_Z])

    @property
    def log_likelihood(self) -> float:
        """The log density of this value, given those before it."""
        return float(self._summary[0, LOG_LIKELIHOOD])

    @property
    def ess(self) -> float:
        """The effective number of particles."""
        return float(self._summary[0, ESS])

    @property
    def probabilities(self) -> dict[str, float]:
        """The probability of each regime."""
        values = self.to_dict()
        return {name: values[f"p_{name}"] for name in self._monitor.model.regime_names}

    @property
    def parameters(self) -> dict[str, Estimate]:
        """θ, by parameter."""
        return self._estimates(self._monitor.model.process.labels, "")

    @property
    def rates(self) -> dict[str, Estimate]:
        """How much each parameter moves in a step: ν, for a drift."""
        return self._estimates(self._monitor.model.process.labels, "_rate")

    @property
    def forecast(self) -> Estimate | list[Estimate]:
        """What this value was expected to be, had nothing changed; a list for several channels."""
        estimates = list(self._estimates(channel_names(self._monitor.model.process, "forecast"), "").values())
        return estimates if len(estimates) > 1 else estimates[0]

    def to_dict(self) -> dict[str, float]:
        """The numbers of this step, named as in `Result.to_frame`."""
        return dict(zip(self._monitor.columns, self._summary[0].tolist(), strict=True))

    def _estimates(self, names: list[str], end: str) -> dict[str, Estimate]:
        values = self.to_dict()
        return {name: Estimate(values[name + end], values[f"{name}{end}_sd"]) for name in names}


class Detector:
    """Watches one series, in constant memory.

    model
        A model, or what `load_model` takes. Default: the built-in `auto`, which needs no priors.
    threshold
        The odds of a change (h) at which an alarm is raised. `math.inf` switches alarms off.
    filter
        "marginal", "bootstrap", "guided", "auxiliary", "sqmc" or a `FeynmanKac` class.
        Default: `marginal` where the model allows it, else `guided`.
    n_particles, seed
        Default: 2,000 sampled particles, or as many as `marginal` needs, which draws nothing at random.
    train
        Fit the model's baseline on this many first values, and monitor from there on.
    downsample
        Show the model one value in so many, after a causal anti-alias filter.
    period
        Take out a cycle of this many values. Monitoring starts after two cycles.
    rule
        "shiryaev" compares Z with h, and "multi" each new regime's part of Z.
    resampling, ess_threshold
        The sampling filters resample by this `particles` scheme when ESS/N falls below the threshold.

    >>> detector = Detector("models/mean_ramp.py:MeanRamp")
    >>> steps = [detector.update(1 - 0.002 * t) for t in range(40)]
    >>> [(step.index, step.alarm.regime) for step in steps if step.alarm]
    [(27, 'falling')]
    """

    def __init__(
        self,
        model: ModelLike = None,
        threshold: float = 99.0,
        filter: FilterLike = None,
        n_particles: int | None = None,
        seed: int = 0,
        *,
        train: int = 0,
        downsample: int = 1,
        period: int | None = None,
        rule: str = "shiryaev",
        resampling: str = "systematic",
        ess_threshold: float = 0.5,
    ) -> None:
        self.model: ChangeDynamicModel = load_model(model)
        chosen = choose_filter(filter, self.model)
        self._settings = Settings(
            threshold, chosen, n_particles, seed, train, downsample, period, rule, resampling, ess_threshold
        )
        #: Whether the last value raised an alarm, as in river.
        self.drift_detected = False
        self._monitor: Monitor | None = None
        self._value = np.empty((1, 1))
        if self.model.channels is not None:
            self._monitor = Monitor(self.model, self._settings, len(self.model.process.observations))

    #: river's name for a milder signal, which this detector does not give.
    warning_detected = False

    def __repr__(self) -> str:
        return f"<Detector of {self.model.name}: {self._monitor.rows if self._monitor else 0:,} values seen>"

    def update(self, value: Any) -> Step:
        """Take the next value, or one for each channel. NaN or None is a missing value."""
        monitor = self._monitor
        if monitor and monitor.direct and isinstance(value, _PLAIN) and not abs(value) > HUGE:
            self._value[0, 0] = value
            summary = np.empty((1, len(monitor.columns)))
            alarm = monitor.engine.run(self._value, summary)
            monitor.rows += 1
        else:
            values = as_rows([value], monitor.rows if monitor else 0)
            monitor = monitor or Monitor(self.model, self._settings, values.shape[1])
            summary, alarms = monitor.advance(values)
            self._monitor, alarm = monitor, alarms[0] if alarms else None
        self.drift_detected = alarm is not None
        return Step(monitor.rows - 1, alarm, summary, monitor)

    def posterior(self, size: int = 4000) -> "Posterior":
        """The posterior now: a sampling filter's own particles, or `size` draws from `marginal`'s."""
        from cdm_smc.detection.posterior import posterior

        return posterior(self._monitor, size)

    def forecast(self, steps: int = 1, level: float = 0.9, size: int = 20_000) -> "pd.DataFrame":
        """The value and θ at each of the next `steps`, if nothing changes, from `size` simulated paths."""
        from cdm_smc.detection.posterior import forecast

        return forecast(self._monitor, steps, level, size)

    def clone(self) -> "Detector":
        """A detector with the same model and options that has seen nothing, as in river."""
        return Detector(self.model, **vars(self._settings))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, from which `load` resumes with exactly the results of an unbroken run."""
        monitors, extra = [self._monitor] if self._monitor else [], {"drift_detected": self.drift_detected}
        checkpoint.save(path, checkpoint.Checkpoint(self.model, self._settings, monitors, extra))

    @classmethod
    def load(cls, path: str | os.PathLike[str], model: ModelLike = None, filter: FilterLike = None) -> "Detector":
        """Resume from a checkpoint. A model or a filter with code of its own has to be passed again."""
        stored = checkpoint.load(path, model, filter)
        if len(stored.monitors) > 1:
            raise InputError(f"{path} holds {len(stored.monitors)} series, and a Detector watches one.")
        detector = cls(stored.model, **vars(stored.settings))
        detector._monitor = stored.monitors[0] if stored.monitors else None
        detector.drift_detected = bool(stored.extra.get("drift_detected"))
        return detector
