"""The files that `--plot` and `--report` write."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cdm_smc.analysis.outlook.question import Limit
from cdm_smc.cli.flags import Flags
from cdm_smc.cli.terminal import note
from cdm_smc.support.errors import InputError

if TYPE_CHECKING:
    from cdm_smc.analysis.whole import WholeSeries

_MOST_PLOTTED = 24


def check_plottable(count: int) -> None:
    if count > _MOST_PLOTTED:
        raise InputError(f"--plot draws at most {_MOST_PLOTTED} series, and there are {count}. Pick fewer.")


def write_pictures(
    all_series: Sequence["WholeSeries"], flags: Flags, limits: Sequence[Limit], failures: Sequence[str]
) -> None:
    """Write the report and the plot, if they are wanted."""
    if not all_series:
        for flag in ("report", "plot"):
            if flags[flag]:
                note(f"there are no rows to draw, so {flags[flag]} was not written.")
        return
    from cdm_smc.api.views import detection_plot, write_report

    if flags["report"]:
        write_report(flags["report"], [(series.title, series) for series in all_series], limits, failures)
    if flags["plot"]:
        from cdm_smc.plots.style import save

        if len(all_series) > _MOST_PLOTTED and set(flags["by"]) - {"none"}:
            note(f"--plot draws {_MOST_PLOTTED} of the {len(all_series):,} series, first those with alarms.")
            all_series = sorted(all_series, key=lambda series: not series.trace.alarms)[:_MOST_PLOTTED]
        check_plottable(len(all_series))
        save(detection_plot(all_series, limits), flags["plot"])
