"""The hidden process, sampled: N particles are the rows of a plain 2-D array.

A row is (S, changed, R, log proposal ratio), then for each channel and tracked parameter its θ (with lags), ν, γ and
further parameters, then each channel's last observed values, and last the duration of the step. "Changed since the last
alarm" travels in the particle, so neither the model nor a filter has to know τ.

Changes recur. The paper's rule of one change between alarms is not part of the process: whoever applies it calls
`lock_changed` after each step.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.model.discrete import Count
from cdm_smc.model.dynamics import Drift, Dynamic, steps_worth
from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.observations import Observation, Parameters, Theta
from cdm_smc.model.records import fill
from cdm_smc.model.regimes import Regime
from cdm_smc.model.trial_calls import values_per_step
from cdm_smc.support.arrays import HUGE, Array
from cdm_smc.support.errors import InputError, ModelError
from cdm_smc.support.randomness import Draws

REGIME, CHANGED, RUN_LENGTH, LOG_RATIO = range(4)
#: In the column CHANGED, 0 is no change since the last alarm. After one, a particle is LOCKED or MAY_RECUR.
LOCKED, MAY_RECUR = 1, 2


class Tracked(NamedTuple):
    """The columns of one parameter of one channel. Its random inputs have the same numbers."""

    channel: int
    name: str
    theta: int
    depth: int
    rate: int
    noise: int
    #: The further parameters of its dynamics, by name. They are 0 in a regime that does not have them.
    others: dict[str, int]
    #: The input that draws the starting value, and later the shift at a change.
    start: int

    @property
    def phi(self) -> dict[str, int]:
        """The columns of all that is drawn at a change, by name."""
        return {"rate": self.rate, "noise": self.noise} | self.others


class StateSampler:
    """Draws and moves particles. Methods that take `x` change it in place."""

    #: The parameters that are tracked even if no regime moves them.
    always_tracked: tuple[str, ...] = ()
    #: Whether an alarm commits to one kind of change, so that the other kinds remain as alternatives.
    keeps_alternatives = False
    #: Whether what is reported comes from the trend estimate, and not from the filter's particles.
    estimated = False

    def __init__(
        self, observations: Sequence[Observation], regimes: Sequence[Regime], matrix: Array, initial: Array
    ) -> None:
        self.observations, self.regimes, self.matrix, self.initial = observations, regimes, matrix, initial
        #: By regime. For a hazard that is a function, it is the constant that gives the same mean duration.
        self.hazards = np.array([regime.ageing.usual if regime.ageing else regime.hazard for regime in regimes])
        self.order = observations[0].order
        #: The observation, if it is a count whose trials or exposure come with each row, as its covariate.
        self.count_by_row = first if isinstance(first := observations[0], Count) and first.by_row else None
        length = values_per_step(observations[0])
        if length > 1 and (len(observations) > 1 or self.order):
            raise ModelError("an observation of a vector stands alone for all its channels, and has the order 0.")
        #: The number of values in a step, and the index that gives each observation its own of them.
        self.channels = length * len(observations)
        self.value_index: list[Any] = [slice(length)] if length > 1 else list(range(len(observations)))
        moving = [name for name in observations[0].start if any(name in r.dynamics for r in regimes)]
        unknown = [name for o in observations for name, prior in o.start.items() if not prior.known]
        #: The parameters that differ between particles, those that move first.
        self.names = list(dict.fromkeys([*self.always_tracked, *moving, *unknown]))
        #: The parameters that some regime moves.
        self.moving = moving
        self._events = [index for index, regime in enumerate(regimes) if regime.passing]
        self._drifting = [name for name in self.names if all(type(r.dynamic(name)) is Drift for r in regimes)]
        self.tracked: list[Tracked] = []
        column = LOG_RATIO + 1
        for channel in range(len(observations)):
            for name in self.names:
                depth = max(regime.dynamic(name).depth for regime in regimes)
                end = column + depth
                names = dict.fromkeys(other for regime in regimes for other in regime.dynamic(name).other_priors)
                others = {other: end + 2 + i for i, other in enumerate(names)}
                self.tracked.append(Tracked(channel, name, column, depth, end, end + 1, others, -1))
                column = end + 2 + len(others)
        self._past = column
        # This column holds the duration less 1, so that a row of zeros takes ordinary steps.
        self._duration = column + self.order * len(observations)
        #: The number of columns of a particle.
        self.width = self._duration + 1
        self.tracked = [p._replace(start=column + i) for i, p in enumerate(self.tracked)]
        #: The number of random inputs of one transition.
        self.inputs = column + len(self.tracked)
        #: What results call each tracked parameter: "mean", or "mean[2]" among several channels.
        self.labels = [p.name if len(observations) == 1 else f"{p.name}[{p.channel}]" for p in self.tracked]

    def theta(self, x: Array, channel: int = 0, exogenous: Exogenous | None = None) -> Theta:
        """Return a channel's parameters by name, as its observation takes them."""
        start = self.observations[channel].start
        fixed = {name: np.full(len(x), start[name].median) for name in start if name not in self.names}
        tracked = {p.name: x[:, p.theta] for p in self.tracked if p.channel == channel}
        return Parameters(fixed | tracked, exogenous and self.completed(exogenous))

    def declared_covariates(self, first: int, count: int) -> Array | None:
        """Return `count` rows of the covariates that came with the observation, or None if none did."""
        declared = self.observations[0].declared_covariates
        if declared is not None and first + count > len(declared):
            raise InputError(
                f"{type(self.observations[0]).__name__} was declared with an array for {len(declared):,} rows, and "
                f"{first + count:,} are needed. Give a longer array, or pass covariates=."
            )
        return None if declared is None else declared[first : first + count]

    def completed(self, exogenous: Exogenous) -> Exogenous:
        """Return a step's inputs with its declared covariates, if it has been given no others."""
        if exogenous.covariates is not None or (declared := self.declared_covariates(exogenous.step, 1)) is None:
            return exogenous
        return Exogenous(exogenous.step, np.nan_to_num(declared[0]))

    def past(self, x: Array, channel: int = 0) -> Array:
        """Return a view of a channel's last `order` values, newest first."""
        first = self._past + channel * self.order
        return x[:, first : first + self.order]

    @property
    def plain(self) -> "StateSampler":
        """The process that series are simulated from. Its columns are the first of this one's."""
        return self

    def last_change(self, x: Array) -> tuple[Array, Array]:
        """Return the regime or event that each particle last entered, and how many steps ago that was."""
        return x[:, REGIME], x[:, RUN_LENGTH]

    def announce(self, x: Array, regime: int, weights: Array) -> None:
        """Reset the particles after an alarm that has named `regime`, so that all count as unchanged again."""
        x[:, CHANGED] = 0

    def lock_changed(self, x: Array) -> None:
        """Keep the particles that have changed from doing so again before the next alarm."""
        x[:, CHANGED] = np.minimum(x[:, CHANGED], LOCKED)

    def set_duration(self, x: Array, duration: float) -> None:
        """Let the next steps take this much time, in usual intervals."""
        x[:, self._duration] = duration - 1

    def duration(self, x: Array) -> float:
        return 1 + float(x[0, self._duration])

    def quantities(self, x: Array) -> dict[str, Array]:
        """Return views of the particles by name, as a checkpoint holds them."""
        views = dict(zip(("regime", "changed", "run_length", "log_ratio"), x.T, strict=False))
        for label, p in zip(self.labels, self.tracked, strict=True):
            columns = {"theta": slice(p.theta, p.rate), **p.phi}
            views |= {f"{name}/{label}": x[:, column] for name, column in columns.items()}
        return views | {"past": x[:, self._past : self._duration]}

    def from_quantities(self, count: int, stored: Mapping[str, Array]) -> Array:
        """Return the particles whose `quantities` were stored."""
        x = np.zeros((count, self.width))
        fill(self.quantities(x), stored)
        return x

    def start(self, count: int, draws: Draws) -> Array:
        """Draw the particles at time 0, before the first transition."""
        x = np.zeros((count, self.width))
        x[:, self._past : self._duration] = np.nan
        rows = np.arange(count)
        x[:, REGIME] = category(self.initial, draws.uniform(REGIME, rows))
        for p in self.tracked:
            prior = self.observations[p.channel].start[p.name]
            x[:, p.theta : p.rate] = prior.quantile(draws.uniform(p.start, rows))[:, None]
        self._draw_phi(x, rows, draws, shift=False)
        return x

    def hazard(self, x: Array) -> Array:
        """Return each particle's probability of changing now, which is 0 while it is locked."""
        hazard = self.hazards[x[:, REGIME].astype(np.intp)]
        for index, regime in enumerate(self.regimes):
            if regime.ageing and (inside := x[:, REGIME] == index).any():
                hazard[inside] = regime.ageing(x[inside, RUN_LENGTH])
        if (duration := self.duration(x)) != 1:
            hazard = 1 - (1 - hazard) ** duration
        return hazard * (x[:, CHANGED] != LOCKED)

    def switch(self, x: Array, probability: Array, draws: Draws) -> Array:
        """Advance R, S and φ, each particle changing with its `probability`. Return the rows that did."""
        x[:, RUN_LENGTH] += 1
        rows = np.flatnonzero(draws.uniform(CHANGED, np.arange(len(x))) < probability)
        if len(rows):
            before = x[rows]
            x[rows, REGIME] = category(self.matrix[x[rows, REGIME].astype(int)], draws.uniform(REGIME, rows))
            x[rows, CHANGED] = MAY_RECUR
            x[rows, RUN_LENGTH] = 0
            self._draw_phi(x, rows, draws, shift=True)
            if self._events:
                # An event leaves the regime and the rates as they were.
                is_event = np.isin(x[rows, REGIME], self._events)
                kept = [REGIME, *(p.rate for p in self.tracked)]
                x[rows[is_event, None], kept] = before[is_event][:, kept]
        return rows

    def increment(self, x: Array, p: Tracked) -> Array:
        """Return by how much θ is expected to move at the next step. For a drift that is ν."""
        return x[:, p.rate] if p.name in self._drifting else self._moved(x, p, None, ahead=True) - x[:, p.theta]

    def drift(self, x: Array, draws: Draws | None = None) -> None:
        """Move θ by its dynamic, and shift its lags. Without `draws`, a dynamic that draws its steps moves by ν."""
        for p in self.tracked:
            moved = self._moved(x, p, draws)
            x[:, p.theta + 1 : p.rate] = x[:, p.theta : p.rate - 1]
            x[:, p.theta] = moved

    def _moved(self, x: Array, p: Tracked, draws: Draws | None, ahead: bool = False) -> Array:
        """Return θ after its dynamic's move. With `ahead`, the move is that of an ordinary step after this one."""
        result, duration = x[:, p.theta].copy(), 1.0 if ahead else self.duration(x)
        for index, regime in enumerate(self.regimes):
            if p.name in regime.dynamics and len(rows := np.flatnonzero(x[:, REGIME] == index)):
                result[rows] = _move(regime.dynamics[p.name], x, rows, p, draws, int(ahead), duration)
        return np.clip(result, -HUGE, HUGE)

    def noise(self, x: Array, p: Tracked) -> Array:
        """Return the standard deviation of θ's noise in this step, which is γ if it takes one interval."""
        if (duration := self.duration(x)) == 1:
            return x[:, p.noise]
        noise = x[:, p.noise].copy()
        for index, regime in enumerate(self.regimes):
            if (dynamic := regime.dynamic(p.name)).follows_time():
                rows = np.flatnonzero(x[:, REGIME] == index)
                noise[rows] *= steps_worth(dynamic.persistence(**_others(dynamic, x, rows, p)) ** 2, duration) ** 0.5
        return noise

    def diffuse(self, x: Array, draws: Draws, tracked: Sequence[Tracked] | None = None) -> None:
        """Add the noise γ·ω to θ, for the given parameters or else for all."""
        rows = np.arange(len(x))
        for p in self.tracked if tracked is None else tracked:
            if p.name in self.moving:
                x[:, p.theta] += self.noise(x, p) * draws.normal(p.theta, rows)

    def coast(self, x: Array, draws: Draws) -> None:
        """Advance θ by one step within its regime, after `switch`."""
        self.drift(x, draws)
        self.diffuse(x, draws)

    def go_on(self, x: Array, draws: Draws) -> None:
        """Take a whole step in which no particle changes."""
        x[:, RUN_LENGTH] += 1
        self.coast(x, draws)

    def is_informative(self, x: Array, channel: int, value: float | Array) -> bool:
        """Tell whether a value has a density: no part of it is missing, nor are the `order` values before it."""
        return not (np.isnan(value).any() or np.isnan(self.past(x, channel)[0]).any())

    def log_density(self, x: Array, values: Array, exogenous: Exogenous | None = None) -> Array:
        """Return the log density of a step's values, one for each channel, under each particle."""
        if len(values) != self.channels:
            raise InputError(f"The model takes {self.channels} value(s) a step, and the data have {len(values)}.")
        total = np.zeros(len(x))
        for channel, (observation, index) in enumerate(zip(self.observations, self.value_index, strict=True)):
            if self.is_informative(x, channel, value := values[index]):
                total += observation.log_density(value, self.theta(x, channel, exogenous), self.past(x, channel))
        # A value that is impossible under every particle would otherwise leave no weight at all.
        return np.fmax(total, -(HUGE**2))

    def moments(self, x: Array, channel: int, exogenous: Exogenous | None = None) -> tuple[Array, Array]:
        """Return each particle's mean and variance of an observation's value."""
        theta = self.theta(x, channel, exogenous)
        mean, variance = self.observations[channel].moments(theta, np.nan_to_num(self.past(x, channel)))
        return np.clip(mean, -HUGE, HUGE), np.minimum(variance, HUGE**2)

    def observe(self, x: Array, values: Array, exogenous: Exogenous, draws: Draws) -> None:
        """Shift the values into the particles' past. Each particle draws its own for a missing one."""
        for channel, value in enumerate(values if self.order else ()):
            past = self.past(x, channel)
            if np.isnan(value) and not np.isnan(past[0]).any():
                theta = self.theta(x, channel, exogenous)
                value = np.clip(self.observations[channel].sample(theta, past, draws.new_generator()), -HUGE, HUGE)
            past[:, 1:] = past[:, :-1]
            past[:, 0] = value

    def emit(self, x: Array, exogenous: Exogenous, rng: np.random.Generator) -> Array:
        """Draw each particle's next values, one column a channel, and make them its past."""
        values = np.empty((len(x), self.channels))
        for channel, (observation, index) in enumerate(zip(self.observations, self.value_index, strict=True)):
            past = self.past(x, channel)
            values[:, index] = observation.sample(self.theta(x, channel, exogenous), np.nan_to_num(past), rng)
            past[:, 1:] = past[:, :-1]
            past[:, :1] = values[:, channel, None]
        return values

    def _draw_phi(self, x: Array, rows: Array, draws: Draws, shift: bool) -> None:
        """Draw φ of the given rows from their regimes' priors. With `shift`, also let θ jump."""
        for index, regime in enumerate(self.regimes):
            chosen = rows[x[rows, REGIME] == index]
            for p in self.tracked if len(chosen) else ():
                dynamic = regime.dynamic(p.name)
                x[chosen, p.rate] = dynamic.rate.quantile(draws.uniform(p.rate, chosen))
                x[chosen, p.noise] = dynamic.noise.quantile(draws.uniform(p.noise, chosen))
                for name, column in p.others.items():
                    prior = dynamic.other_priors.get(name)
                    x[chosen, column] = prior.quantile(draws.uniform(column, chosen)) if prior else 0.0
                if shift and not dynamic.shift.zero:
                    x[chosen, p.theta : p.rate] += dynamic.shift.quantile(draws.uniform(p.start, chosen))[:, None]


def _move(
    dynamic: Dynamic, x: Array, rows: Array, p: Tracked, draws: Draws | None, ahead: int, duration: float
) -> Array:
    """Call a dynamic's `move` with the arguments that it names, for a step that is so many `ahead` of the particles."""
    now, rate = x[rows, p.theta], x[rows, p.rate]
    if "rng" in dynamic.supplied and draws is None:
        return now + duration * rate
    others = _others(dynamic, x, rows, p)
    arguments: dict[str, Any] = dict(others)
    if "age" in dynamic.supplied:
        arguments["age"] = x[rows, RUN_LENGTH] + ahead
    if "duration" in dynamic.supplied:
        arguments["duration"] = duration
    if "rng" in dynamic.supplied and draws:
        arguments["rng"] = draws.new_generator()
    moved = dynamic.move(
        now.copy() if dynamic.depth == 1 else x[rows, p.theta : p.theta + dynamic.depth], rate, **arguments
    )
    if moved is None or np.shape(moved) not in ((), (1,), now.shape):
        raise ModelError(f"{type(dynamic).__name__}.move must return the next θ, with a number for each particle.")
    if duration == 1 or "duration" in arguments or not dynamic.follows_time():
        return moved
    return now + steps_worth(dynamic.persistence(**others), duration) * (moved - now)


def _others(dynamic: Dynamic, x: Array, rows: Array, p: Tracked) -> dict[str, Array]:
    """Return a dynamic's further parameters in some rows, by name."""
    return {name: x[rows, p.others[name]] for name in dynamic.other_priors}


def category(probabilities: Array, u: Array) -> Array:
    """Return the category that each uniform number in `u` falls into."""
    return (u[:, None] >= np.cumsum(probabilities, axis=-1)[..., :-1]).sum(axis=1)
