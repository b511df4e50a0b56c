"""What to change when a check fails. That depends on what the model's observation lets one change."""

import math

from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.continuous import Gaussian, StudentT
from cdm_smc.model.discrete import Binomial, NegativeBinomial, Poisson
from cdm_smc.model.observations import Observation

#: By check: the remedy if its statistic is too high, and if it is too low.
_Remedies = dict[str, tuple[str, str]]


def _either(remedy: str) -> tuple[str, str]:
    return remedy, remedy


def _counts(start: str, wider: str, narrower: str) -> _Remedies:
    return {
        "bias": _either(f"Widen the starting {start}'s prior, or use train."),
        "spread": (wider, narrower),
        "autocorrelation": ("Give the drift more noise, or count over longer steps.", "Count over longer steps."),
        "tails": (wider, narrower),
    }


_REAL: _Remedies = {
    "bias": _either("Widen the starting mean's prior, or use train."),
    "spread": ("Raise sigma, or use train.", "Lower sigma, or use train."),
    "autocorrelation": (
        "Give the observation an ar term, or more noise in the drift.",
        "Give the observation an ar term.",
    ),
    "tails": ("Use StudentT.", "That only delays alarms. If the values are counts, use Poisson or Binomial."),
}
_UNLEARNT = "If there is a cycle, give its period; if something drives the series, give it as a covariate."
#: The first class that an observation is an instance of applies.
_REMEDIES: dict[type, _Remedies] = {
    StudentT: _REAL | {"tails": ("Lower dof.", "Raise dof, or use Gaussian.")},
    Gaussian: _REAL,
    NegativeBinomial: _counts("mean", "Lower dispersion.", "Raise dispersion, or use Poisson."),
    Poisson: _counts("mean", "Use NegativeBinomial.", "Counts as regular as these suit Binomial, or auto."),
    Binomial: _counts(
        "probability", "Trials that fail together suit NegativeBinomial, or auto.", "Check trials, or use auto."
    ),
    Adaptive: {
        "bias": _either("If the values are skewed, watch their logarithm."),
        "spread": ("Raise caution.", "Lower caution."),
        "autocorrelation": _either(_UNLEARNT),
        "tails": ("Single wild values do no harm. If the values are skewed, watch their logarithm.", _UNLEARNT),
    },
    Observation: {
        "bias": _either("Widen the priors of the starting values."),
        "spread": ("Give the observation a wider density.", "Give the observation a narrower density."),
        "autocorrelation": _either("Give the observation an order, and let its density depend on the past."),
        "tails": ("Give its density heavier tails.", "Give its density lighter tails."),
    },
}


def sentences(observation: Observation, excesses: dict[str, float], correlation: float) -> list[str]:
    """A finding and its remedy for each check that has failed. A remedy is given once."""
    remedies, said, given = next(r for kind, r in _REMEDIES.items() if isinstance(observation, kind)), [], set()
    for check, excess in excesses.items():
        if (remedy := remedies[check][int(excess < 0)]) not in given:
            said.append(f"{_finding(check, excess, correlation)} {remedy}")
            given.add(remedy)
    return said


def _finding(check: str, excess: float, correlation: float) -> str:
    if check == "bias":
        return f"The values lie {abs(excess):.2g} sd {'above' if excess > 0 else 'below'} their forecasts."
    if check == "spread":
        return f"The errors are {'only ' * int(excess < 0)}{math.exp(excess):.2g} times as large as the model expects."
    if check == "autocorrelation":
        return f"The errors are autocorrelated, by {correlation:.2f} at lag 1."
    return f"The errors have {'heavier' if excess > 0 else 'lighter'} tails than the model expects."
