"""The loop of the filters that sample particles."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import particles
from particles.resampling import Weights

from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.detection.loops import particle_table
from cdm_smc.detection.loops.base import Loop
from cdm_smc.detection.loops.collector import Shiryaev
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import FILTERS
from cdm_smc.filters.seeded import SEEDED_SCHEMES
from cdm_smc.kernel import table
from cdm_smc.kernel.compiler import seed_numba
from cdm_smc.model.auto.sampler import AdaptiveSampler
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.inputs import RunInputs, without_missing_covariates
from cdm_smc.model.records import Record
from cdm_smc.model.sampler import CHANGED, LOCKED, REGIME
from cdm_smc.model.simulation import coast
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, ModelError
from cdm_smc.support.randomness import Stream

DEFAULT_PARTICLES = 2000
#: A run that needs NumPy's global generator gives it back after so many steps, since other threads may wait for it.
_STEPS_A_TURN = 32
#: The length of an MT19937 state.
_KEY_LENGTH = 624


class OnlineData:
    """The data as a `FeynmanKac` sees them online: a sequence without end, of which only step `t` can be read."""

    t = 0
    value: Any = None

    def __len__(self) -> int:
        return sys.maxsize

    def __getitem__(self, t: int) -> Any:
        if t != self.t:
            raise ModelError(f"The filter asks for data[{t}] at step {self.t}. Online, only data[t] is there.")
        return self.value


class SampledLoop(Loop):
    """Runs any `FeynmanKac` on the model's particles, under `particles.SMC`."""

    def __init__(self, model: ChangeDynamicModel, settings: Settings, kind: Any) -> None:
        self.process = model.process
        self.count = settings.n_particles or DEFAULT_PARTICLES
        if self.count * self.process.width > 2**28:
            raise InputError(f"{self.count:,} particles of this model would take more than 2 GB. Use fewer.")
        self._data = OnlineData()
        self._inputs = RunInputs()
        self._stream = Stream(settings.seed)
        self._needs_global_generator = (
            kind not in FILTERS.values() or settings.resampling not in SEEDED_SCHEMES or model.runs_user_code()
        )
        self.smc = getattr(kind, "algorithm", particles.SMC)(
            fk=kind(ssm=model.for_run(self._inputs), data=self._data),
            N=self.count,
            resampling=settings.resampling,
            ESSrmin=settings.ess_threshold,
            collect="off",
        )
        self._table = table.empty_table(self.count, len(self.process.tracked), self.process.channels)
        self.width = table.summary_width(self._table, len(model.regimes))
        self._collector = Shiryaev(settings.threshold, settings.rule, settings.recurring)
        self._collector.table = self._table
        self.rule = self._collector.alarm_rule

    @property
    def t(self) -> int:  # type: ignore[override]
        return self.smc.t

    def run(self, values: Array, summaries: Array, durations: Array | None = None) -> Alarm | None:
        self._inputs.first_step = self.skipped
        for start in range(0, len(values), _STEPS_A_TURN):
            with self._stream.draws(through_global=self._needs_global_generator) as draws:
                self._inputs.draws = draws
                for i in range(start, min(start + _STEPS_A_TURN, len(values))):
                    duration = 1.0 if durations is None else durations[i]
                    if (alarm := self._step(values[i], duration, summaries[i])) or self._has_halted():
                        self.stopped = self.t - 1
                        return alarm
        return None

    def _step(self, row: Array, duration: float, summary: Array) -> Alarm | None:
        smc, process, inputs = self.smc, self.process, self._inputs
        sizes = len(process.regimes), len(process.tracked)
        values, covariates = np.split(row, [process.channels])
        inputs.covariates = None
        if len(covariates):
            values, inputs.covariates = without_missing_covariates(values, covariates)
        x = smc.X if smc.t else process.start(smc.N, inputs.draws)
        process.set_duration(x, duration)
        particle_table.write_weights(self._table, x, smc.wgts.lw if smc.t else 0.0)
        particle_table.write_forecast(self._table, process, x, inputs.at(smc.t), inputs.draws)
        table.read_forecast(self._table, *sizes, self._collector.recurring, summary)
        self._data.t = smc.t
        self._data.value = values[0] if len(values) == 1 else values
        if smc.resampling == "ssp":
            seed_numba(np.random.randint(2**31))
        next(smc)
        if np.shape(smc.X) != x.shape:
            raise ModelError("A filter's particles must be rows as the model's process makes them.")
        process.set_duration(smc.X, 1.0)
        log_z, alarm = self._collector.read(smc, smc.t - 1)
        table.read(self._table, *sizes, summary)
        summary[table.LOG_Z] = log_z
        summary[table.LOG_LIKELIHOOD] = smc.loglt
        return alarm

    def train(self, values: Array, resting: ChangeDynamicModel) -> Array:
        fk, collector = self.smc.fk, self._collector
        self.smc.fk = type(fk)(ssm=resting.for_run(self._inputs), data=self._data)
        self._collector = Shiryaev(np.inf)
        summaries = np.zeros((len(values), self.width))
        start = self.t
        while (done := self.t - start) < len(values):
            self.run(values[done:], summaries[done:])
        self.smc.fk, self._collector = fk, collector
        return summaries

    def past(self) -> Record:
        assert isinstance(self.process, AdaptiveSampler)
        return self.process.history_of(self.smc.X)

    def particles(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return self.smc.X, self.smc.W

    def futures(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        # Those that are not locked are all particles if changes recur, and otherwise the unchanged ones.
        x = self._draw(np.where(self.smc.X[:, CHANGED] == LOCKED, 0.0, 1.0), size, rng)
        return coast(self.process, x, rng, self.skipped + self.t, self._inputs.covariates)

    def draw_before(self, change: int, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        x, factors = self.smc.X, np.ones(self.count)
        if change >= 0:
            factors = self.process.hazard(x) * self.process.matrix[x[:, REGIME].astype(int), change]
        x = self._draw(factors, size, rng)
        return x, self.process.last_change(x)[0].astype(int)

    def _draw(self, factors: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw particles by their weights times these factors, or by their weights if all factors are 0."""
        if not factors.any():
            factors = np.ones(self.count)
        rows = np.flatnonzero(factors)
        return self.smc.X[rng.choice(rows, size, p=Weights(self.smc.wgts.lw[rows] + np.log(factors[rows])).W)]

    def snapshot(self) -> dict[str, Array]:
        return {name: np.array(array) for name, array in self.state().items()}

    def rewind(self, snapshot: dict[str, Array]) -> None:
        self.restore(snapshot)

    def state(self) -> dict[str, Array]:
        _, key, *position_and_spare = self._stream.rng.get_state()
        state = {"key": np.array(key), "generator": np.array(position_and_spare, dtype=float), "t": np.array(self.t)}
        if self.t:
            state |= self.process.quantities(self.smc.X) | {"log_weights": self.smc.wgts.lw}
        if self._inputs.covariates is not None:  # Forecasts hold them at their last values.
            state["covariates"] = self._inputs.covariates
        return state

    def restore(self, state: dict[str, Array]) -> None:
        smc = self.smc
        position, has_spare, spare = state["generator"]
        position = min(abs(int(position)), _KEY_LENGTH)  # NumPy does not check this index.
        self._stream.rng.set_state(("MT19937", state["key"].reshape(_KEY_LENGTH), position, int(has_spare), spare))
        self._inputs.covariates = state.get("covariates")
        smc.t = int(state["t"])
        if smc.t:
            smc.X = self.process.from_quantities(smc.N, state)
            smc.wgts = Weights(state["log_weights"].reshape(smc.N))
            smc.log_mean_w = smc.wgts.log_mean
