"""The `marginal` filter's particles for a model with an `Adaptive` observation."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cdm_smc.kernel import table
from cdm_smc.kernel.adaptive import layout, step
from cdm_smc.kernel.adaptive.evidence import LEVEL_ROW, NOISE_ROW, RATE_ROW
from cdm_smc.kernel.adaptive.translation import make_state, translate
from cdm_smc.kernel.clock import TIME
from cdm_smc.kernel.lanes import WIDTH
from cdm_smc.kernel.particles import MOST, MarginalParticles, pick
from cdm_smc.model.auto import history
from cdm_smc.model.auto.sampler import AdaptiveSampler
from cdm_smc.model.sampler import REGIME, RUN_LENGTH
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

#: The candidate onsets, unless the user asks for another number.
_ONSETS = 16
_FACTS = ("log_odds", "kind", "regime", "since", "since_variance", "log_factor", "log_factor_variance")
_CANDIDATES = ("values", "squares", "when", "when_variance", "rate_unit", "jump_unit")
#: Streams that share a model share its arrays.
_TRANSLATED: WeakKeyDictionary[AdaptiveSampler, layout.ModelArrays] = WeakKeyDictionary()


class Known(NamedTuple):
    """Where a series stands. `departure` is the part of the noise that lasts."""

    regime: int
    since: float
    level: float
    level_variance: float
    rate: float
    rate_variance: float
    departure: float


class AdaptiveParticles(MarginalParticles):
    """What users count as a particle is a candidate onset here. A track is a kind of change."""

    kernel = staticmethod(step.run)
    passing = "table", "posterior", "scratch"

    def __init__(self, process: AdaptiveSampler, particles: int | None = None) -> None:
        count = -(-(particles or _ONSETS) // WIDTH) * WIDTH
        if count > MOST:
            raise InputError(f"{particles:,} particles are too many for the marginal filter, which needs {_ONSETS}.")
        if process not in _TRANSLATED:
            _TRANSLATED[process] = translate(process)
        self.process, self.arrays = process, _TRANSLATED[process]
        self.state = make_state(self.arrays, count)

    def quantities(self) -> dict[str, Array]:
        accounts, onsets = self.state.accounts[: layout.ACCOUNTS], self.state.onsets
        views = {
            "history": self.state.history,
            "account/mean": accounts[:, layout.MEAN],
            "account/covariance": accounts[:, layout.COVARIANCE : layout.FACTS],
            "onset/log_prior": onsets[layout.LOG_PRIOR :],
        }
        views |= {f"account/{name}": accounts[:, layout.FACTS, i] for i, name in enumerate(_FACTS)}
        views |= {f"onset/{name}": onsets[layout.VALUES + i] for i, name in enumerate(_CANDIDATES)}
        for name, first in (("bend", layout.BEND), ("step", layout.STEP)):
            rows = {"error": slice(WIDTH), "score": layout.SCORE, "information": layout.INFORMATION}
            views |= {f"onset/{name}/{part}": onsets[first:][row] for part, row in rows.items()}
        return super().quantities() | views

    def restore(self, stored: Mapping[str, Array]) -> None:
        super().restore(stored)
        self._check(self.state.accounts[:, layout.FACTS, [layout.KIND, layout.REGIME]], len(self.arrays.kinds))
        if not history.sound(self.state.history):
            raise ValueError("its history is inconsistent")
        self.refresh()

    def adopt(self, past: Array, steps: int, known: Known | None = None) -> None:
        """Start at a later step, after values like `past`. What is `known` replaces what they suggest."""
        resting = np.full_like(self.arrays.flow, -np.inf)
        resting[-1] = resting[-1] if known else self.arrays.flow[-1]
        self.advance(past[:, None], self.arrays._replace(flow=resting))
        self.state.clock[TIME] = steps
        if known:
            trunk, parts = self.state.accounts[layout.TRUNK], self.state.history["parts"][0]
            trunk[layout.MEAN] = known.level, known.rate, *(known.departure * parts / parts.sum())
            trunk[layout.COVARIANCE : layout.FACTS] = np.diag([known.level_variance, known.rate_variance, *parts])
            trunk[layout.FACTS, [layout.KIND, layout.REGIME, layout.SINCE]] = known.regime, known.regime, known.since
            self.refresh()

    def regimes(self) -> Array:
        kinds, accounts = self.arrays.kinds, self.state.accounts[: layout.ACCOUNTS, layout.FACTS, layout.REGIME]
        after = np.where(kinds[:, layout.BENDS], np.arange(len(kinds)), accounts[layout.TRUNK])
        return np.append(np.repeat(after, len(self.state.order)), accounts).astype(int)

    def draw(self, weights: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        chosen, now = pick(np.broadcast_to(weights, (size, len(weights))), rng), self.state.clock[TIME] - 1
        columns, x, (mean, noise) = self.state.table, np.zeros((size, self.process.plain.width)), self.process.tracked

        def normal(field: int) -> Array:
            return rng.normal(columns[field, chosen], np.sqrt(columns[field + 1, chosen]))

        regimes, rate = self.regimes()[chosen], normal(RATE_ROW)
        sign = self.arrays.kinds[regimes, layout.SIGN]
        x[:, REGIME], x[:, RUN_LENGTH] = regimes, now - np.clip(np.round(normal(table.ONSET)), 0, now)
        x[:, mean.theta], x[:, noise.theta] = normal(LEVEL_ROW), normal(NOISE_ROW)
        x[:, mean.rate] = np.where(sign, sign * np.abs(rate), rate)
        facts = self.state.accounts[: layout.ACCOUNTS, layout.FACTS]
        kinds = np.append(np.repeat(np.arange(len(self.arrays.kinds)), len(self.state.order)), facts[:, layout.KIND])
        return x, kinds[chosen].astype(int)

    def entering(self, track: int) -> Array:
        return np.exp(self.arrays.flow[:-1, track])

    def futures(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        ahead = self.copy()
        while True:
            ((*_, mean, sd),) = ahead.advance(np.full((1, 1), np.nan))
            yield ahead.draw(ahead.weights(unchanged=True), size, rng)[0], rng.normal(mean, sd, (size, 1))
