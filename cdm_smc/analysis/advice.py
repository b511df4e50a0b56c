"""The advice for each check of a diagnosis that fails, which depends on the model's kind of observation."""

import math

from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.continuous import Gaussian, StudentT
from cdm_smc.model.discrete import Binomial, NegativeBinomial, Poisson
from cdm_smc.model.observations import Observation

#: By check: the remedy if its statistic is too high, and if it is too low.
_Remedies = dict[str, tuple[str, str]]


def _both_ways(remedy: str) -> tuple[str, str]:
    return remedy, remedy


def _for_counts(parameter: str, wider: str, narrower: str) -> _Remedies:
    """Return the remedies for an observation of counts, given how to make its distribution wider and narrower."""
    return {
        "bias": _both_ways(f"Widen the starting {parameter}'s prior, or use train."),
        "spread": (wider, narrower),
        "autocorrelation": ("Give the drift more noise, or count over longer steps.", "Count over longer steps."),
        "tails": (wider, narrower),
    }


_CONTINUOUS: _Remedies = {
    "bias": _both_ways("Widen the starting mean's prior, or use train."),
    "spread": ("Raise sigma, or use train.", "Lower sigma, or use train."),
    "autocorrelation": (
        "Give the observation an ar term, or more noise in the drift.",
        "Give the observation an ar term.",
    ),
    "tails": ("Use StudentT.", "That only delays alarms. If the values are counts, use Poisson or Binomial."),
}
_ADD_STRUCTURE = "If there is a cycle, give its period; if something drives the series, give it as a covariate."
#: The first class that an observation is an instance of applies.
_REMEDIES: dict[type, _Remedies] = {
    StudentT: _CONTINUOUS | {"tails": ("Lower dof.", "Raise dof, or use Gaussian.")},
    Gaussian: _CONTINUOUS,
    NegativeBinomial: _for_counts("mean", "Lower dispersion.", "Raise dispersion, or use Poisson."),
    Poisson: _for_counts("mean", "Use NegativeBinomial.", "Counts as regular as these suit Binomial, or auto."),
    Binomial: _for_counts(
        "probability", "Trials that fail together suit NegativeBinomial, or auto.", "Check trials, or use auto."
    ),
    Adaptive: {
        "bias": _both_ways("If the values are skewed, watch their logarithm."),
        "spread": ("Raise caution.", "Lower caution."),
        "autocorrelation": _both_ways(_ADD_STRUCTURE),
        "tails": ("Single outliers do no harm. If the values are skewed, watch their logarithm.", _ADD_STRUCTURE),
    },
    Observation: {
        "bias": _both_ways("Widen the priors of the starting values."),
        "spread": ("Give the observation a wider density.", "Give the observation a narrower density."),
        "autocorrelation": _both_ways("Give the observation an order, and let its density depend on the past."),
        "tails": ("Give its density heavier tails.", "Give its density lighter tails."),
    },
}


def sentences(observation: Observation, excesses: dict[str, float], correlation: float) -> list[str]:
    """Return a finding and its remedy for each failed check, but no remedy twice.

    `excesses` has each failed check's statistic less its expected value. `correlation` is that of the errors at lag 1.
    """
    remedies = next(remedies for kind, remedies in _REMEDIES.items() if isinstance(observation, kind))
    findings: dict[str, str] = {}
    for check, excess in excesses.items():
        if_high, if_low = remedies[check]
        findings.setdefault(if_low if excess < 0 else if_high, _finding(check, excess, correlation))
    return [f"{finding} {remedy}" for remedy, finding in findings.items()]


def _finding(check: str, excess: float, correlation: float) -> str:
    if check == "bias":
        return f"The values lie {abs(excess):.2g} sd {'above' if excess > 0 else 'below'} their forecasts."
    if check == "spread":
        only = "only " if excess < 0 else ""
        return f"The errors are {only}{math.exp(excess):.2g} times as large as the model expects."
    if check == "autocorrelation":
        return f"The errors are autocorrelated, by {correlation:.2f} at lag 1."
    return f"The errors have {'heavier' if excess > 0 else 'lighter'} tails than the model expects."
