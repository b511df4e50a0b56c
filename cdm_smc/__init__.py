"""Online detection of gradual change, with the change-dynamic model on sequential Monte Carlo.

>>> import numpy as np, cdm_smc
>>> x = np.random.default_rng(0).normal(size=400) + 0.05 * np.maximum(np.arange(400) - 300, 0)
>>> [alarm.regime for alarm in cdm_smc.detect(x).alarms]
['rising']

The names in `__all__` are the promised interface. Each is imported when it is first used,
because importing `particles` takes seconds.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "errors": ("Error", "InputError", "ModelError"),
    "model.base": ("ChangeDynamicModel",),
    "model.regimes": ("Regime",),
    "model.priors": ("LogUniform",),
    "model.dynamics": ("Dynamic", "Drift", "Jump", "Approach", "Lagged"),
    "model.observations": ("Observation",),
    "model.continuous": ("Gaussian", "StudentT"),
    "model.discrete": ("Poisson", "NegativeBinomial", "Binomial", "Bernoulli"),
    "model.loading": ("load_model",),
    "filters.bootstrap": ("Bootstrap",),
    "filters.guided": ("Guided",),
    "filters.auxiliary": ("Auxiliary",),
    "filters.sqmc": ("SQMC",),
    "filters.marginal": ("Marginal",),
    "detection.alarms": ("Alarm", "threshold_from_alpha"),
    "detection.collector": ("Shiryaev",),
    "detection.detector": ("Detector", "Step"),
    "detection.result": ("detect", "Result"),
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
