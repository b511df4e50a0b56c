"""The `marginal` filter's particles for a model with an `Adaptive` observation."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cdm_smc.kernel import table
from cdm_smc.kernel.adaptive import onsets, step
from cdm_smc.kernel.adaptive.evidence import LEVEL_ROW, NOISE_ROW, RATE_ROW
from cdm_smc.kernel.adaptive.layout import BASELINE, HYPOTHESES
from cdm_smc.kernel.adaptive.translation import make_state, translate
from cdm_smc.kernel.clock import TIME
from cdm_smc.kernel.lanes import WIDTH
from cdm_smc.kernel.particles import MAX_PARTICLES, MarginalParticles, pick
from cdm_smc.model.auto import history
from cdm_smc.model.auto.sampler import AdaptiveSampler
from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.sampler import REGIME, RUN_LENGTH
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

#: The candidate onsets, unless the user asks for another number.
_DEFAULT_ONSETS = 16
#: The names under which checkpoints store a hypothesis's scalars and a candidate's rows, in their order.
_SCALARS = ("log_odds", "kind", "regime", "since", "since_variance", "log_factor", "log_factor_variance")
_CANDIDATES = ("values", "squares", "when", "when_variance", "rate_unit", "jump_unit")


class KnownState(NamedTuple):
    """The known state of a series. `since` is its regime's onset, and `departure` the correlated part of its noise."""

    regime: int
    since: float
    level: float
    level_variance: float
    rate: float
    rate_variance: float
    departure: float


class AdaptiveParticles(MarginalParticles):
    """The adaptive filter's state. What users count as a particle is a candidate onset; a track is a kind of change."""

    kernel = step.run
    temporary = "table", "posterior", "scratch"

    def __init__(self, process: AdaptiveSampler, particles: int | None = None) -> None:
        count = -(-(particles or _DEFAULT_ONSETS) // WIDTH) * WIDTH
        if count > MAX_PARTICLES:
            raise InputError(
                f"{particles:,} particles are too many for the marginal filter, which needs {_DEFAULT_ONSETS}."
            )
        self.process, self.arrays = process, translate(process)
        self.state = make_state(self.arrays, count)

    def quantities(self) -> dict[str, Array]:
        hypotheses, candidates = self.state.hypotheses[:HYPOTHESES], self.state.onsets
        # Checkpoints call a hypothesis an "account", a ramp a "bend" and a jump a "step".
        views = {
            "history": self.state.history,
            "account/mean": hypotheses["means"],
            "account/covariance": hypotheses["covariance"],
            "onset/log_prior": candidates[onsets.LOG_PRIOR :],
        }
        fields = hypotheses.dtype.names
        views |= {f"account/{name}": hypotheses[field] for name, field in zip(_SCALARS, fields, strict=False)}
        views |= {f"onset/{name}": candidates[onsets.VALUES + i] for i, name in enumerate(_CANDIDATES)}
        for name, start in (("bend", onsets.RAMP), ("step", onsets.JUMP)):
            rows = {"error": slice(WIDTH), "score": onsets.SCORE, "information": onsets.INFORMATION}
            views |= {f"onset/{name}/{part}": candidates[start:][row] for part, row in rows.items()}
        return super().quantities() | views

    def restore(self, stored: Mapping[str, Array]) -> None:
        super().restore(stored)
        for field in ("kind", "regime"):
            self._check_indices(self.state.hypotheses[field], len(self.arrays.kinds))
        if not history.is_valid(self.state.history):
            raise ValueError("its history is inconsistent")
        self.refresh()

    def adopt(self, past: Array, steps: int, known: KnownState | None = None) -> None:
        """Start after so many `steps`, with the noise learnt from the values `past`.

        The regime, level and rate are learnt from them too, unless they are `known`.
        """
        no_changes = np.full_like(self.arrays.flow, -np.inf)
        no_changes[-1] = no_changes[-1] if known else self.arrays.flow[-1]
        self.advance(past[:, None], self.arrays._replace(flow=no_changes))
        self.state.clock[TIME] = steps
        if known:
            baseline, parts = self.state.hypotheses[BASELINE], self.state.history["parts"][0]
            baseline["means"] = known.level, known.rate, *(known.departure * parts / parts.sum())
            baseline["covariance"] = np.diag([known.level_variance, known.rate_variance, *parts])
            baseline["kind"], baseline["regime"], baseline["onset"] = known.regime, known.regime, known.since
            self.refresh()

    def regimes(self) -> Array:
        kinds, hypotheses = self.arrays.kinds, self.state.hypotheses["regime"][:HYPOTHESES]
        after = np.where(kinds["sets_slope"], np.arange(len(kinds)), hypotheses[BASELINE])
        return np.append(np.repeat(after, len(self.state.order)), hypotheses).astype(int)

    def draw(self, weights: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        chosen, now = pick(np.broadcast_to(weights, (size, len(weights))), rng), self.state.clock[TIME] - 1
        columns, x, (mean, noise) = self.state.table, np.zeros((size, self.process.plain.width)), self.process.tracked

        def normal(field: int) -> Array:
            return rng.normal(columns[field, chosen], np.sqrt(columns[field + 1, chosen]))

        regimes, rate = self.regimes()[chosen], normal(RATE_ROW)
        sign = self.arrays.kinds["sign"][regimes]
        x[:, REGIME], x[:, RUN_LENGTH] = regimes, now - np.clip(np.round(normal(table.ONSET)), 0, now)
        x[:, mean.theta], x[:, noise.theta] = normal(LEVEL_ROW), normal(NOISE_ROW)
        x[:, mean.rate] = np.where(sign, sign * np.abs(rate), rate)
        kinds = np.repeat(np.arange(len(self.arrays.kinds)), len(self.state.order))
        return x, np.append(kinds, self.state.hypotheses["kind"])[chosen].astype(int)

    def entering(self, track: int) -> Array:
        return np.exp(self.arrays.flow[:-1, track])

    def futures(self, size: int, rng: np.random.Generator, start: Exogenous) -> Iterator[tuple[Array, Array]]:
        ahead = self.copy()
        while True:
            ((*_, mean, sd),) = ahead.advance(np.full((1, 1), np.nan))
            yield ahead.draw(ahead.weights(unchanged=True), size, rng)[0], rng.normal(mean, sd, (size, 1))
