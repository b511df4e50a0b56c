"""The five filters, each a `particles.FeynmanKac` in a file of its own, and the choice among them.

Begin with `bootstrap`, the paper's filter. `guided`, `auxiliary` and `sqmc` refine it, and `seeded` runs them on a
given random generator. `marginal`, the default, draws nothing: it wraps the compiled step in `kernel/`.

A new filter gets its name in `FILTERS`, and a mention in `Detector`'s docstring and in the help of `--filter`.
"""

from typing import Any

import particles

from cdm_smc.filters.auxiliary import Auxiliary
from cdm_smc.filters.bootstrap import Bootstrap
from cdm_smc.filters.guided import Guided
from cdm_smc.filters.marginal import Marginal, MarginalWithOwnDensity
from cdm_smc.filters.sqmc import SQMC
from cdm_smc.io.cells import Notify
from cdm_smc.kernel.choice import has_own_density, why_inaccurate, why_unsupported
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading import from_code
from cdm_smc.support.errors import InputError, ModelError

FILTERS = {"bootstrap": Bootstrap, "guided": Guided, "auxiliary": Auxiliary, "sqmc": SQMC, "marginal": Marginal}
FilterLike = str | type[particles.FeynmanKac] | None


def choose_filter(
    wanted: FilterLike, model: ChangeDynamicModel, n_particles: int | None = None, notify: Notify | None = None
) -> Any:
    """Return the class of a filter that is given by name, as FILE.py:CLASS, as a class, or not at all.

    The default is `marginal` where it is accurate, and `notify` is told if it is not. For a density of one's own, a
    number of particles without a filter means sampled particles.
    """
    own = has_own_density(model.process)
    if wanted is None:
        # Only a sampling filter calls a model's own PY, and can draw the missing lags of a user's autoregression.
        needs_samples = n_particles or model.process.order or "PY" in model.overridden_methods()
        if why_unsupported(model.process) or (own and needs_samples):
            return Guided
        if (reason := why_inaccurate(model.process)) and notify:
            notify("filter", f"{model.name} runs under the slower guided filter, not under marginal, since {reason}.")
        wanted = Guided if reason else Marginal
    chosen: Any = wanted
    if isinstance(wanted, str):
        chosen = FILTERS.get(wanted) or from_code(wanted, particles.FeynmanKac, "filter")
    if not (isinstance(chosen, type) and issubclass(chosen, particles.FeynmanKac)):
        raise InputError(f"There is no filter {wanted!r}. Choose {', '.join(FILTERS)}, or a FeynmanKac class.")
    if issubclass(chosen, Marginal) and (reason := why_unsupported(model.process) or why_inaccurate(model.process)):
        raise ModelError(
            f"The marginal filter cannot serve {model.name}: {reason}. Use guided, bootstrap, auxiliary or sqmc."
        )
    return MarginalWithOwnDensity if own and chosen is Marginal else chosen


def filter_name(chosen: type) -> str:
    """Return a built-in filter's name in `FILTERS`, or else the name of the class."""
    chosen = Marginal if chosen is MarginalWithOwnDensity else chosen
    return next((name for name, known in FILTERS.items() if known is chosen), chosen.__name__)
