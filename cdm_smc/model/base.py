"""The change-dynamic model: a change point is where a parameter's *rate of change* jumps."""

import copy
import inspect
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np
from particles.state_space_models import StateSpaceModel

from cdm_smc.io.sequences import as_numbers
from cdm_smc.model import particles_repairs  # noqa: F401 - importing it applies them
from cdm_smc.model.declared import is_storable
from cdm_smc.model.description import FIELDS, describe, write_model
from cdm_smc.model.discrete import Count
from cdm_smc.model.inputs import RunInputs
from cdm_smc.model.laws import Emission, Transition
from cdm_smc.model.observations import Observation
from cdm_smc.model.priors import PriorLike
from cdm_smc.model.regimes import Regime, initial_probabilities, transition_matrix
from cdm_smc.model.sampler import StateSampler
from cdm_smc.model.simulation import Simulation, simulate_many
from cdm_smc.model.trial_calls import values_per_step
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, ModelError, whole_number
from cdm_smc.support.randomness import Stream


class ChangeDynamicModel(StateSpaceModel):
    """A model of a series: how its values are observed, and the regimes between which it changes.

    Declare one as a subclass with class attributes, or pass the same names as keywords. It is a `StateSpaceModel` of
    `particles`, so that library's algorithms run on it too.

    Reference: Chris Browne, "A Change-dynamic Model for the Online Detection of Gradual Change".

    >>> from cdm_smc import Drift, Gaussian
    >>> class Leak(ChangeDynamicModel):
    ...     observation = Gaussian(mean=5.0, sigma=0.1)
    ...     regimes = (
    ...         Regime("tight", hazard=0.001),
    ...         Regime("leaking", hazard=0.01, mean=Drift(rate=(-0.02, -0.002))),
    ...     )
    >>> Leak().simulate(100, seed=1).x.shape
    (100,)

    Args:
        **declaration: Any of the attributes below, in place of the class's own.

    Attributes:
        observation: An `Observation` such as `Gaussian`, which gives the distribution of a value and the starting
            values of its parameters. For several channels it may be a tuple with one for each.
        regimes: A `Regime` for each kind of behaviour. By convention the first is the one in which nothing moves.
        transitions: A matrix with a row for each regime. The row has the probability of each regime to come next, when
            that one ends. By default all other regimes are equally likely.
        initial: The name of the regime at the start, or probabilities by name. By default it is the first of `regimes`.
        channels: How many series share the regime and the time of a change. Each has parameters and rates of its own.
            The default is 1, and None stands for as many as the data have.
        window: A pair `(length, stride)`, to watch a feature of a raw signal. The model then takes a step every
            `stride` values, and sees what `measure` gives for the last `length` values.
        name: What messages call the model. By default it is the name of the class.
    """

    name = "ChangeDynamicModel"
    observation: Any = None
    regimes: Sequence[Regime] = ()
    transitions: Sequence[Sequence[float]] | Array | None = None
    initial: str | Mapping[str, float] | None = None
    channels: int | None = 1
    window: tuple[int, int] | None = None
    #: Outside `for_run`, steps count from 0, there are no covariates, and draws come from NumPy's global generator.
    run_inputs = RunInputs()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.name = vars(cls).get("name", cls.__name__)
        if cls.observation is not None and cls.regimes:
            _build(cls, cls.__name__)

    def __init__(self, **declaration: Any) -> None:
        declaration = self._expand(declaration)
        for key in declaration:
            if not hasattr(self, key):
                raise ModelError(f"{self.name} has no setting {key!r}; there are {', '.join(FIELDS)}.")
        super().__init__(**declaration)
        self.process  # noqa: B018 - building it checks the declaration

    def _expand(self, declaration: dict[str, Any]) -> dict[str, Any]:
        """Turn the keywords that a subclass takes as shorthand into attributes of the model."""
        return declaration

    def __repr__(self) -> str:
        return f"<{self.name}: {', '.join(self.regime_names)}>"

    @cached_property
    def process(self) -> StateSampler:
        """The object that draws and advances the hidden state. A filter of your own calls its methods."""
        return _build(self, self.name)

    @property
    def regime_names(self) -> list[str]:
        """The names of the regimes, in the order of their declaration."""
        return [regime.name for regime in self.regimes]

    def replace(self, **declaration: Any) -> "ChangeDynamicModel":
        """Return a copy with some of the declaration changed.

        Args:
            **declaration: The attributes to replace, such as `regimes` or `observation`.
        """
        other = copy.copy(self)
        del other.process
        ChangeDynamicModel.__init__(other, **declaration)
        return other

    def for_channels(self, count: int) -> "ChangeDynamicModel":
        """Return this model for data with several channels.

        Args:
            count: The number of channels. It is an `InputError` if the model is declared for another number.
        """
        expected = self.process.channels
        if count == expected:
            return self
        if self.channels is None and isinstance(self.observation, Observation) and expected == 1:
            return self.replace(channels=count)
        raise InputError(
            f"{self.name} takes {expected} value(s) a step, and the data have {count}. "
            "Take each series alone, or declare the model with channels = None."
        )

    def starting_at(self, starts: Sequence[Mapping[str, PriorLike]]) -> "ChangeDynamicModel":
        """Return a copy with other starting values, given by parameter for each channel.

        :meta private:
        """
        pairs = zip(self.process.observations, starts, strict=True)
        return self.replace(observation=tuple(observation.starting_at(**start) for observation, start in pairs))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the declaration as a model file, which `load_model` and `--model` read.

        The file is JSON and holds no code, so the model must consist of built-in parts.

        Args:
            path: The file to write.
        """
        write_model(describe(self), path)

    def for_run(self, inputs: RunInputs) -> "ChangeDynamicModel":
        """Return a copy whose distributions take their step numbers, covariates and draws from `inputs`.

        A `FeynmanKac` passes nothing but `t` to `PX` and `PY`, so this is how the rest reaches them.

        :meta private:
        """
        other = copy.copy(self)
        other.run_inputs = inputs
        return other

    def overridden_methods(self) -> list[str]:
        """Return the names of the methods that a subclass has replaced, apart from those that construct it.

        :meta private:
        """
        return [
            name
            for name, member in vars(ChangeDynamicModel).items()
            if inspect.isfunction(member)
            and name not in ("__init__", "_expand")
            and getattr(type(self), name) is not member
        ]

    def runs_user_code(self) -> bool:
        """Tell whether filtering may call a user's code, which may draw from NumPy's global generator.

        :meta private:
        """
        dynamics = [dynamic for regime in self.regimes for dynamic in regime.dynamics.values()]
        parts = [*self.process.observations, *self.regimes, *dynamics]
        return bool(self.overridden_methods()) or not all(map(is_storable, parts))

    def simulate(self, T: int, seed: int = 0, *, max_changes: int | None = None, covariates: Any = None) -> Simulation:
        """Draw a series from the model, together with the truth behind it.

        Args:
            T: The number of values.
            seed: The seed of the random draws.
            max_changes: The most changes to allow. By default the series changes whenever its hazards say so, which is
                what `recurring=True` assumes. 1 is the paper's prior up to the first alarm, and 0 gives a series
                without change.
            covariates: For an observation that reads covariates: a row for each value.

        Returns:
            An object with the values `x`, the name of each row's `regime`, and `changes`, the rows at which a new
            regime began. Its other attributes map names to arrays with an entry for each row. `theta` has each
            parameter's value, `rate` its expected next step, and `nu` its ν as the dynamic declares it. `phi` has all
            that was drawn at the last change, under names such as "mean_rate".
        """
        length, seed = whole_number("T", T, 1), whole_number("seed", seed, 0)
        if covariates is not None:
            covariates = np.asarray(as_numbers(covariates), dtype=float)
            if not covariates.size or covariates.size % length:
                raise InputError(f"covariates must have a row for each of the {length:,} values.")
            covariates = covariates.reshape(length, -1)
        return self.simulate_many(1, length, seed, max_changes, covariates)[0]

    def simulate_many(
        self, count: int, length: int, seed: int, max_changes: int | None = None, covariates: Array | None = None
    ) -> list[Simulation]:
        """Draw several series side by side. A user's calls of `np.random` follow the seed too.

        :meta private:
        """
        covariates = as_numbers(covariates)
        self.check_covariates(0 if covariates is None else covariates.shape[1], covariates)
        with Stream(seed).as_global() if self.runs_user_code() else nullcontext():
            return simulate_many(self.process, count, length, seed, max_changes, covariates)

    def check_covariates(self, count: int, covariates: Array | None = None, values: Array | None = None) -> None:
        """Refuse so many `covariates` unless they can be the trials or the exposure, of these `values` if given.

        :meta private:
        """
        if not (observation := self.process.count_by_row):
            return
        if count > 1 or (not count and observation.declared_covariates is None):
            raise InputError(
                f"{self.name} takes its {observation.size_name} by row, as one covariate, and there are {count}. "
                "Pass covariates= or --covariate."
            )
        if covariates is None:
            return
        largest = np.zeros(len(covariates)) if values is None else np.fmax.reduce(values, axis=1)
        if invalid := observation.first_invalid_size(largest, covariates[:, 0]):
            raise InputError(f"Position {invalid[0]}: {invalid[1]}.")

    def measure(self, windows: Array) -> Array:
        """Return the feature that a model with a `window` watches. Override it; the default is the mean.

        Args:
            windows: An array with one window of raw values in each row. NaN is a missing value.

        Returns:
            One value for each window.
        """
        return windows.mean(axis=1)

    def PX0(self) -> Transition:
        return Transition(self.process, self.run_inputs.draws)

    def PX(self, t: int, xp: Array) -> Transition:
        return Transition(self.process, self.run_inputs.draws, xp)

    def PY(self, t: int, xp: Array | None, x: Array) -> Emission:
        return Emission(self.process, self.run_inputs.draws, x, self.run_inputs.at(t))

    def proposal0(self, data: Any) -> Transition:
        """Serve `particles`' own `GuidedPF`. `cdm_smc.Guided` does more, and needs no densities.

        :meta private:
        """
        return Transition(self.process, self.run_inputs.draws)

    def proposal(self, t: int, xp: Array, data: Any) -> Transition:
        """Serve `particles`' own `GuidedPF` after the first step.

        :meta private:
        """
        return Transition(self.process, self.run_inputs.draws, xp, boost=0.02)


def _build(model: Any, name: str) -> StateSampler:
    """Check the declaration of a model or of a model class, and return its sampler."""
    try:
        observations, regimes = _observations(model), model.regimes
        if not (isinstance(regimes, tuple | list) and regimes and all(isinstance(r, Regime) for r in regimes)):
            raise ModelError("regimes must be a tuple of one or more Regime(...).")
        names = [regime.name for regime in regimes]
        for regime in regimes:
            if names.count(regime.name) > 1:
                raise ModelError(f'two regimes are called "{regime.name}". Give each its own name.')
            for parameter in regime.dynamics:
                if parameter not in observations[0].start:
                    raise ModelError(
                        f'regime "{regime.name}" moves the unknown parameter "{parameter}". '
                        f"The observation has {', '.join(observations[0].start)}."
                    )
        sampler_class = observations[0].sampler_class or StateSampler
        for regime in regimes:
            if regime.passing and sampler_class is StateSampler:
                raise ModelError(f'the event "{regime.name}" needs an Adaptive observation.')
        matrix = transition_matrix(model.transitions, regimes)
        initial = initial_probabilities(model.initial, names)
        return sampler_class(observations, regimes, matrix, initial)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def _observations(model: Any) -> tuple[Observation, ...]:
    """Return the checked observations, one for each channel."""
    declared, channels = model.observation, model.channels
    if not (channels is None or (isinstance(channels, int) and channels >= 1)):
        raise ModelError(f"channels must be a whole number of at least 1, or None, not {channels!r}.")
    if isinstance(declared, Observation) and channels and channels > 1 and values_per_step(declared) == channels:
        return (declared,)
    observations = tuple(declared) if isinstance(declared, tuple | list) else (declared,) * (channels or 1)
    if not (observations and all(isinstance(observation, Observation) for observation in observations)):
        raise ModelError(f"observation must be one such as Gaussian(...), not {declared!r}.")
    if channels not in (None, 1, len(observations)):
        raise ModelError(f"channels is {channels}, but there are {len(observations)} observations.")
    if len({(type(o), o.order, tuple(o.start)) for o in observations}) > 1:
        raise ModelError("the channels' observations must be of one class and order.")
    sizes = [(o.by_row, o.declared_covariates) for o in observations if isinstance(o, Count)]
    if len({(by_row, None if rows is None else rows.tobytes()) for by_row, rows in sizes}) > 1:
        raise ModelError("trials or an exposure by row must be the same for all channels.")
    return observations
