"""The `marginal` filter's particles for an observation whose density is written in Python."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from cdm_smc.kernel import inputs
from cdm_smc.kernel.linear import density
from cdm_smc.kernel.linear.layout import PROGRESS, ModelArrays, State
from cdm_smc.kernel.linear.particles import LinearParticles
from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.observations import Observation, Parameters
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import HUGE, Array

#: A forecast is taken over these quantiles of θ's prediction, in standard deviations.
_QUANTILES = ndtri((np.arange(256) + 0.5) / 256)
_EVEN = np.full(len(_QUANTILES), 1 / len(_QUANTILES))
#: An odd number of 128 bits, which spreads the steps' numbers over the states of a generator.
_SPREAD = 0x9E3779B97F4A7C15F39CC0605CEDC835


class OwnDensityParticles(LinearParticles):
    """Its `step` is called as a compiled one is. It runs `density.run`, and gives that the densities it asks for.

    Its rows must have all the columns of `inputs.with_inputs`.
    """

    kernel = density.run
    #: Forecasts cost about as much as the rest, so a caller that reads none may turn them off.
    forecasts = True

    def _scratch(self, count: int) -> int:
        return density.first_row(self.arrays, count, self.arrays.channels)

    def __init__(self, process: StateSampler, particles: int | None = None) -> None:
        super().__init__(process, particles)
        self._channels: tuple[State, list[_Channel]] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_channels": None}  # Copies of views would not be views.

    @property
    def step(self) -> Callable[..., int]:
        return self._step

    def _step(
        self, arrays: ModelArrays, state: State, rows: Array, summaries: Array, bound: float, *streams: Array
    ) -> int:
        if not len(rows):
            return -1
        if not (self._channels and self._channels[0] is state):
            self._channels = state, [_Channel(self.process, arrays, state, i) for i in range(arrays.channels)]
        count, channels, compiled = self.process.channels, self._channels[1], super().step
        rows = np.clip(rows, -HUGE, HUGE)
        # The kernel reads only whether a vector is missing, so it gets the sum.
        given = rows if count == len(channels) else np.column_stack([rows[:, :count].sum(axis=1), rows[:, count:]])
        progress, forecasts = state.scalars[PROGRESS], summaries[:, -2 * count :]
        progress[:] = 0
        with np.errstate(all="ignore"):  # Some points lie far out, where a density may overflow.
            while (stopped := compiled(arrays, state, given, summaries, bound, *streams)) == density.WAITING:
                i = int(progress[density.ROWS_DONE])
                row = rows[i]
                covariates = row[count + inputs.COVARIATES :]
                exogenous = Exogenous(int(row[count + inputs.STEP]), covariates if len(covariates) else None)
                for channel in channels:
                    if self.forecasts and progress[density.PLACINGS] == 1:
                        channel.forecast(forecasts[i], exogenous)
                    channel.evaluate(row, exogenous)
        return stopped


class _Channel:
    """One observation, with views of its part of a state's `vectors`."""

    def __init__(self, process: StateSampler, arrays: ModelArrays, state: State, number: int) -> None:
        self._observation, self._index = process.observations[number], process.value_index[number]
        self._number, (self._name,) = number, process.names
        part = state.vectors[density.first_row(arrays, len(state.order), number) :]
        header, size = density.LAGS + arrays.lags, density.point_rows(arrays, len(state.order))
        self._wanted, lags = part[density.WANTED], part[density.LAGS : header, 0]
        self._points, self._log_densities = part[header : header + 2 * size].reshape(2, -1)
        self._points[:] = self._observation.start[self._name].median
        #: By the number of values of θ: the parameters that do not move, and the lags.
        self._fixed, self._past = {}, {}
        for count in (len(self._points), len(_QUANTILES)):
            self._fixed[count] = {name: np.full(count, p.median) for name, p in self._observation.start.items()}
            self._past[count] = np.broadcast_to(lags, (count, len(lags)))
        self._has_moments = type(self._observation).moments is not Observation.moments
        self._rng = np.random.default_rng(0)
        self._rng_state = self._rng.bit_generator.state

    def _arguments(self, theta: Array, exogenous: Exogenous) -> tuple[Parameters, Array]:
        return Parameters(self._fixed[len(theta)] | {self._name: theta}, exogenous), self._past[len(theta)]

    def evaluate(self, row: Array, exogenous: Exogenous) -> None:
        """Write the log density of the row's value at each point, if the kernel wants that."""
        if self._wanted[0]:
            arguments = self._arguments(self._points, exogenous)
            self._log_densities[:] = self._observation.log_density(row[self._index], *arguments)

    def forecast(self, forecasts: Array, exogenous: Exogenous) -> None:
        """Replace the mean and sd of θ in a summary's `forecasts` by those of the value."""
        mean, sd = forecasts[2 * self._number : 2 * self._number + 2].tolist()
        try:
            centre, variance = self._moments(mean + sd * _QUANTILES, exogenous)
        except ValueError:  # The tails of the Gaussian have left the range of the parameter.
            centre, variance = self._moments(np.full(len(_QUANTILES), mean), exogenous)
        forecasts[::2][self._index], forecasts[1::2][self._index] = centre, variance**0.5

    def _moments(self, theta: Array, exogenous: Exogenous) -> tuple[Array, Array]:
        """Return the mean and variance of the value, over equally likely values of θ."""
        if self._has_moments:
            means, variances = self._observation.moments(*self._arguments(theta, exogenous))
            within = _EVEN @ np.broadcast_to(variances, np.shape(means))
        else:
            # The draws follow from the step's number, so they are the same however the rows are cut into blocks.
            self._rng_state["state"]["state"] = (exogenous.step + 1) * _SPREAD % 2**128
            self._rng.bit_generator.state = self._rng_state
            means, within = self._observation.sample(*self._arguments(theta, exogenous), self._rng), 0.0
        centre = _EVEN @ means
        gaps = means - centre
        return centre, within + _EVEN @ (gaps * gaps)
