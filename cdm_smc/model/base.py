"""The change-dynamic model: a change point is where a parameter's *rate of change* jumps."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from particles.state_space_models import StateSpaceModel

from cdm_smc.arrays import Array
from cdm_smc.errors import ModelError, whole_number
from cdm_smc.model.laws import Emission, Transition
from cdm_smc.model.observations import Observation
from cdm_smc.model.process import Process
from cdm_smc.model.regimes import Regime, initial_probabilities, transition_matrix
from cdm_smc.model.simulation import Simulation, simulate

_FIELDS = ("observation", "regimes", "transitions", "initial")


class ChangeDynamicModel(StateSpaceModel):
    """A `particles` state-space model, declared by class attributes or by the same keywords.

    observation
        How values are observed, with the starting θ.
    regimes
        The kinds of behaviour. By convention the first is the stationary one.
    transitions
        Row S gives the regime that follows a change out of S. Default: each other regime alike.
    initial
        The first regime's name, or probabilities by name. Default: the first of `regimes`.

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
    """

    observation: Any = None
    regimes: Sequence[Regime] = ()
    transitions: Sequence[Sequence[float]] | Array | None = None
    initial: str | Mapping[str, float] | None = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.observation is not None and cls.regimes:
            _build(cls, cls.__name__)

    def __init__(self, **declaration: Any) -> None:
        for key in declaration:
            if not hasattr(self, key):
                raise ModelError(f"{self.name} has no setting {key!r}; there are {', '.join(_FIELDS)}.")
        super().__init__(**declaration)
        self.process  # noqa: B018 - building it checks the declaration

    def __repr__(self) -> str:
        return f"<{self.name}: {', '.join(self.regime_names)}>"

    @property
    def name(self) -> str:
        return type(self).__name__

    @cached_property
    def process(self) -> Process:
        """The sampler of the hidden state, for filters of your own."""
        return _build(self, self.name)

    @property
    def regime_names(self) -> list[str]:
        return [regime.name for regime in self.regimes]

    def replace(self, **declaration: Any) -> "ChangeDynamicModel":
        """A copy with some of the declaration changed."""
        other = object.__new__(type(self))
        vars(other).update({key: value for key, value in vars(self).items() if key != "process"})
        ChangeDynamicModel.__init__(other, **declaration)
        return other

    def simulate(self, T: int, seed: int = 0, *, max_changes: int | None = None) -> Simulation:
        """Draw `T` values, with the truth behind them.

        The series changes whenever its hazards say so, as if each change were announced at once.
        `max_changes=1` is the prior up to the first alarm, and 0 gives a series without change.
        """
        return simulate(self.process, whole_number("T", T, 1), whole_number("seed", seed, 0), max_changes)

    def PX0(self) -> Transition:
        return Transition(self.process)

    def PX(self, t: int, xp: Array) -> Transition:
        return Transition(self.process, xp)

    def PY(self, t: int, xp: Array | None, x: Array) -> Emission:
        return Emission(self.process, x)


def _build(model: Any, name: str) -> Process:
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
        matrix = transition_matrix(model.transitions, regimes)
        return Process(observations, regimes, matrix, initial_probabilities(model.initial, names))
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def _observations(model: Any) -> tuple[Observation, ...]:
    if not isinstance(model.observation, Observation):
        raise ModelError(f"observation must be one such as Gaussian(...), not {model.observation!r}.")
    return (model.observation,)
