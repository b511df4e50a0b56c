"""What is wrong with a model."""

from typing import TYPE_CHECKING

from cdm_smc.analysis.diagnosis import compare_errors
from cdm_smc.model.observations import Observation
from cdm_smc.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Diagnosis:
    """`problems` says in sentences what to change, and is empty if the model fits. `table` has each check."""

    def __init__(self, errors: Array, simulated: list[Array], observation: Observation) -> None:
        self._errors, self._simulated = errors, simulated
        self.table, self.problems = compare_errors(errors, simulated, observation)

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(float_format="{:.3f}".format), *(self.problems or ["The model fits."])])

    def plot(self) -> "Figure":
        """Draw the forecasts' errors, their quantiles and their autocorrelation, each against the model's own."""
        from cdm_smc.plots.studies import plot_diagnosis

        return plot_diagnosis(self._errors, self._simulated)
