"""What is wrong with a model."""

from typing import TYPE_CHECKING

from cdm_smc.analysis.diagnosis import compare_errors
from cdm_smc.model.observations import Observation
from cdm_smc.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Diagnosis:
    """Says whether a model fits a series, and what to change if it does not. `Result.diagnose` makes it.

    The model's errors in forecasting each next value are compared with its errors on series simulated from the model
    itself.

    Attributes:
        problems: Sentences that say what is wrong and what to change. The list is empty if the model fits.
        table: A DataFrame with a row for each check of the errors: `bias`, `spread`, `autocorrelation` and `tails`. Its
            columns are the `measured` statistic, its `expected` value and `sd` in the simulations, and whether it is
            `ok`.
    """

    def __init__(self, errors: Array, simulated: list[Array], observation: Observation) -> None:
        self._errors, self._simulated = errors, simulated
        self.table, self.problems = compare_errors(errors, simulated, observation)

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(float_format="{:.3f}".format), *(self.problems or ["The model fits."])])

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the errors, their quantiles and autocorrelation, beside the simulated ones."""
        from cdm_smc.plots.studies import plot_diagnosis

        return plot_diagnosis(self._errors, self._simulated)
