"""Online detection of gradual change, with the change-dynamic model on sequential Monte Carlo.

>>> import numpy as np, cdm_smc
>>> x = np.random.default_rng(0).normal(size=400) + 0.05 * np.maximum(np.arange(400) - 300, 0)
>>> [alarm.regime for alarm in cdm_smc.detect(x).alarms]
['rising']

The names in `__all__` are the promised interface. `__init__.pyi` lists them. Each is imported when it
is first used, because importing `particles` takes seconds.

The data passes through the folders `io`, `prepare`, `detection` and `analysis`. `docs/architecture.md` has them all.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
