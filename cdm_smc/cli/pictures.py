"""The files that `--plot` and `--report` write."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cdm_smc.analysis.outlook.question import Limit
from cdm_smc.cli.flags import Flags
from cdm_smc.cli.terminal import note

if TYPE_CHECKING:
    from cdm_smc.analysis.whole import WholeSeries


def source_name(files: Sequence[str]) -> str:
    """Return what a page calls its input."""
    names = ["standard input" if name == "-" else name for name in files]
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1:,} more files"


def note_left_out(count: int) -> None:
    from cdm_smc.api.views import MOST_PLOTTED

    if count > MOST_PLOTTED:
        note(f"--plot draws {MOST_PLOTTED} of the {count:,} series, the most important first. --report has them all.")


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

    source = source_name(flags["files"])
    if flags["report"]:
        write_report(flags["report"], [(series.title, series) for series in all_series], limits, failures, source)
    if flags["plot"]:
        from cdm_smc.plots.style import save

        note_left_out(len(all_series))
        save(detection_plot(all_series, limits, source), flags["plot"])
