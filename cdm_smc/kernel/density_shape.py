"""Whether a Gaussian can stand for the posterior of θ under a density that a user has written.

The density is looked at before there are data, so that one filter serves a series from its first value to its last.
Values are drawn at several θ that the model can reach. For each, the log density is taken as a function of θ.
"""

from functools import lru_cache

import numpy as np

from cdm_smc.model.dynamics import Linear
from cdm_smc.model.sampler import StateSampler
from cdm_smc.model.trial_calls import trial_parameters, trial_sample
from cdm_smc.support.arrays import Array
from cdm_smc.support.randomness import Stream

#: So many values are drawn at each of so many θ.
_VALUES, _THETAS = 4, 5
#: A regime is followed for its usual duration, but for at most so many steps.
_LONGEST = 200
#: Where the log density is taken: these multiples of the range of θ, to either side of where a value was drawn.
_OFFSETS = np.union1d(np.outer([-1, 1], np.geomspace(1e-5, 10, 100)), np.linspace(-3, 3, 121))
#: A second mode counts if the log density dips by this much before it. An edge counts this near to the highest value.
_DIP, _NEAR_TOP = 0.2, 5.0


@lru_cache(maxsize=32)
def why_not_gaussian(process: StateSampler) -> str | None:
    """Return what is wrong with the density for most of the values, or None. The model has one parameter."""
    (name,), observation = process.names, process.observations[0]
    subject = f"the density of {type(observation).__name__}"
    low, high = _reach(process, name)
    faults: list[str | None] = []
    with Stream(0).as_global(), np.errstate(all="ignore"):
        untouched = _global_state()
        for theta in np.linspace(low, high, _THETAS):
            if not (drawn := trial_sample(observation, _VALUES, **{name: np.full(_VALUES, theta)})):
                continue
            grid = theta + (high - low or 1.0) * _OFFSETS
            arguments = trial_parameters(observation, len(grid), drawn[1], **{name: grid})
            past = np.zeros((len(grid), observation.order))
            try:
                curves = [observation.log_density(value, arguments, past) + np.zeros(len(grid)) for value in drawn[0]]
                if not faults:  # `trial_sample` hides any use of the global generator, which this call shows.
                    observation.sample(trial_parameters(observation, 1, drawn[1]), past[:1], np.random.default_rng(0))
            except Exception as error:
                return f"{subject} raises {type(error).__name__} for some values of {name}"
            faults += [_fault(curve) for curve in curves if np.isfinite(curve).any()]
        if _global_state() != untouched:
            return f"{type(observation).__name__} draws from np.random"
    if not faults:
        return f"{subject} could not be tried, since its method sample fails"
    found = [fault for fault in faults if fault]
    return f"{subject} {max(found, key=found.count)} in {name}" if 2 * len(found) > len(faults) else None


def _global_state() -> tuple[int, int]:
    _, key, position, *_ = np.random.get_state()
    return int(key[0]), int(position)


def _reach(process: StateSampler, name: str) -> tuple[float, float]:
    """Return about the least and the largest θ of one stay in any regime, from the start."""
    ends = np.array([0.05, 0.95])
    start = process.observations[0].start[name].quantile(ends)
    reached = [*start]
    for regime, hazard in zip(process.regimes, process.hazards, strict=True):
        dynamic = regime.dynamic(name)
        assert isinstance(dynamic, Linear)
        steps, kept = round(1 / max(hazard, 1 / _LONGEST)), min(abs(sum(dynamic.lags)), 1.0)
        carried = steps if kept == 1 else (1 - kept**steps) / (1 - kept)
        moved = kept**steps * (start + dynamic.shift.quantile(ends)) + carried * dynamic.gain * dynamic.rate.quantile(
            ends
        )
        reached += [*moved + dynamic.noise.median * carried**0.5 * np.array([-1, 1])]
    return min(reached), max(reached)


def _fault(curve: Array) -> str | None:
    """Return what keeps a log density, given along a grid of θ, from being one smooth hill."""
    finite = np.isfinite(curve)
    top = curve[finite].max()
    at_edge = finite & ~(np.append(True, finite[:-1]) & np.append(finite[1:], True))
    if (curve[at_edge] > top - _NEAR_TOP).any():
        return "has a sharp edge"
    # Far below the top, rounding makes ripples.
    hill = np.maximum(curve[finite], top - 1e6)
    lower_peak = np.minimum(np.maximum.accumulate(hill), np.maximum.accumulate(hill[::-1])[::-1])
    return "has two modes or more" if (lower_peak - hill).max() > _DIP else None
