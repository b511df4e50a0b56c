"""Whether a Gaussian can stand for the posterior of θ under a density that a user has written.

The density is looked at before there are data, so that one filter serves a series from its first value to its last.
Values are drawn at several θ that the model can reach. For each, the log density is taken as a function of θ.
"""

from functools import lru_cache

import numpy as np

from cdm_smc.model.dynamics import Linear
from cdm_smc.model.sampler import StateSampler
from cdm_smc.model.trial_calls import trial_sample
from cdm_smc.support.arrays import Array
from cdm_smc.support.randomness import Stream

#: So many values are drawn at each of these steps, each of which has its own θ.
_VALUES, _STEPS = 4, (1, 50, 7, 200, 22)
#: A regime is followed for its usual duration, but for at most so many steps.
_LONGEST = 200
#: Where the log density is taken: these multiples of the range of θ, to either side of where a value was drawn.
_OFFSETS = np.union1d(np.outer([-1, 1], np.geomspace(1e-5, 10, 100)), np.linspace(-3, 3, 121))
#: A second mode counts if the log density dips by this much before it. An edge counts this near to the highest value.
_DIP, _NEAR_TOP = 0.2, 5.0
#: The largest total variation between a posterior and its Gaussian. Laplace's distribution has 0.14.
_MOST_MISFIT = 0.2


@lru_cache(maxsize=32)
def why_not_gaussian(process: StateSampler) -> str | None:
    """Return what is wrong with the density for most of the values, or None. The model has one parameter."""
    (name,), observation = process.names, process.observations[0]
    subject = f"the density of {type(observation).__name__}"
    (low, high), widest = _reach(process, name), _widest_prediction(process, name)
    offsets, curves = (high - low or 1.0) * _OFFSETS, []
    with Stream(0).as_global(), np.errstate(all="ignore"):
        untouched = _global_state()
        for theta, step in zip(np.linspace(low, high, len(_STEPS)), _STEPS, strict=True):
            if not (trial := trial_sample(observation, _VALUES, step, **{name: np.full(_VALUES, theta)})):
                continue
            arguments = trial.arguments(len(offsets), **{name: theta + offsets})
            try:
                curves += [observation.log_density(value, *arguments) for value in trial.values]
                # `trial_sample` hides any use of the global generator, which this call shows.
                observation.sample(
                    *trial.arguments(_VALUES, **{name: np.full(_VALUES, theta)}), np.random.default_rng(0)
                )
            except Exception as error:
                return f"{subject} raises {type(error).__name__} for some values of {name}"
        if _global_state() != untouched:
            return f"{type(observation).__name__} draws from np.random"
        if not curves:
            return f"{subject} could not be tried, since its method sample fails"
        if not (curves := [curve for curve in curves if np.shape(curve) == offsets.shape]):
            return f"{subject} does not return a number for each particle, as it should"
        telling = [curve for curve in curves if np.isfinite(curve).any() and (curve != curve[0]).any()]
        faults = [fault for curve in telling if (fault := _fault(offsets, curve, widest))]
    return f"{subject} {max(faults, key=faults.count)} in {name}" if 2 * len(faults) > len(telling) else None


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


def _widest_prediction(process: StateSampler, name: str) -> float:
    """Return about the largest standard deviation that θ has in a node, at the start or just after a change."""
    variances = [process.observations[0].start[name].strata(2)[1].max()]
    for regime in process.regimes:
        dynamic = regime.dynamic(name)
        assert isinstance(dynamic, Linear)
        rate, shift = dynamic.rate.strata(2)[1].max(), dynamic.shift.strata(2)[1].max()
        variances.append(dynamic.gain**2 * rate + shift + dynamic.noise.median**2)
    return float(max(variances)) ** 0.5


def _fault(offsets: Array, curve: Array, widest: float) -> str | None:
    """Return what keeps a Gaussian from following a log density, which is given at these offsets from the true θ."""
    finite = np.isfinite(curve)
    top = curve[finite].max()
    at_edge = finite & ~(np.append(True, finite[:-1]) & np.append(finite[1:], True))
    if (curve[at_edge] > top - _NEAR_TOP).any():
        return "has a sharp edge"
    offsets, curve = offsets[finite], curve[finite]
    # Far below the top, rounding makes ripples.
    hill = np.maximum(curve, top - 1e6)
    lower_peak = np.minimum(np.maximum.accumulate(hill), np.maximum.accumulate(hill[::-1])[::-1])
    if (lower_peak - hill).max() > _DIP:
        return "has two modes or more"
    if (
        widest
        and len(curve) > 1
        and (_hides_its_peak(offsets, curve, widest) or _misfit(offsets, curve, widest) > _MOST_MISFIT)
    ):
        return "has, for priors this wide, too narrow a peak and too heavy tails"
    return None


def _hides_its_peak(offsets: Array, curve: Array, sd: float) -> bool:
    """Tell whether quadrature points could lie to both sides of the peak, on a floor that does not slope towards it."""
    near, far = (np.interp(offsets[curve.argmax()] + z * sd * np.array([-1, 1]), offsets, curve) for z in (0.6, 1.7))
    return bool((near < curve.max() - 3).all() and (near - far < 1).all())


def _misfit(offsets: Array, curve: Array, sd: float) -> float:
    """Return the total variation between the posterior after a prediction with this sd, and its own Gaussian."""
    widths, log_posterior = np.gradient(offsets), curve - 0.5 * (offsets / sd - 0.5) ** 2
    posterior = widths * np.exp(log_posterior - log_posterior.max())
    posterior /= posterior.sum()
    squares = (offsets - posterior @ offsets) ** 2
    gaussian = widths * np.exp(-0.5 * squares / max(posterior @ squares, 1e-300))
    return float(np.abs(posterior - gaussian / gaussian.sum()).sum() / 2)
