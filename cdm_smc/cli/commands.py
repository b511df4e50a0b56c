"""The subcommands and their flags."""

from collections.abc import Callable
from typing import Any

import click
from click import option

from cdm_smc.cli.terminal import say


def _together(*decorators: Any) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


_column = option(
    "--column",
    "columns",
    metavar="NAME",
    multiple=True,
    help="The column to read, if there are several. Repeat it for more.",
)
_set = option("--set", "keywords", metavar="NAME=VALUE", multiple=True, help="A keyword for the model's constructor.")
_model = _together(
    option(
        "--model", metavar="MODEL", help="auto (the default), one of `cdm-smc models`, FILE.py:CLASS, or a model file."
    ),
    _set,
)
_threshold = option(
    "--threshold", type=float, metavar="H", help="Alarm when the odds of a change pass H.  [default: 99]"
)
_jobs = option("--jobs", type=int, default=1, metavar="N", help="Use N cores; -1 for all.  [default: 1]")
_scheduler = option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
_prepare = _together(
    option(
        "--train",
        type=int,
        default=0,
        metavar="ROWS",
        help="Fit the baseline on the first ROWS rows, and monitor from there.",
    ),
    option(
        "--downsample", type=int, default=1, metavar="K", help="Keep one value in K, after a causal low-pass filter."
    ),
)
_filter = _together(
    option(
        "--filter", metavar="NAME", help="marginal (the default), guided, bootstrap, auxiliary, sqmc or FILE.py:CLASS."
    ),
    option("--particles", "n_particles", type=int, metavar="N", help="The number of particles."),
    option("--seed", type=int, default=0, metavar="N", help="The seed of all that is random.  [default: 0]"),
)
_covariate = option(
    "--covariate",
    "covariates",
    metavar="NAME",
    multiple=True,
    help="Watch the level given this column, such as a load. For counts it has the trials or the exposure.",
)
_recurring = option("--recurring", is_flag=True, help="Let a declared model change more than once between two alarms.")
_resampling = _together(
    option(
        "--resampling",
        default="systematic",
        metavar="SCHEME",
        help="systematic (the default), multinomial, stratified, residual, ssp or killing.",
    ),
    option(
        "--ess-threshold",
        type=float,
        default=0.5,
        metavar="SHARE",
        help="Resample when the effective share of the particles falls below this.  [default: 0.5]",
    ),
)
_series = _together(
    option("--all-columns", is_flag=True, help="Read every numeric column."),
    option("--by", metavar="NAME", multiple=True, help="The column that names each row's series. Repeat it for more."),
    option("--hold", is_flag=True, help="A value lasts until the next, as in a log written only on change."),
    option("--counter", is_flag=True, help="The values are a running total. Watch its gain in a step."),
    option("--period", metavar="CYCLE", help="A cycle to take out: auto (the default), none, 24 (rows), 1d, 1w or 1y."),
)
_json_times = _together(
    option("--rfc3339", is_flag=True, help="Write the times in JSON as RFC 3339 does, such as 2025-03-01T12:00:00."),
    option("--time-zone", metavar="NAME", help="For --rfc3339: the zone of times that have none, such as UTC."),
)
_reading = _together(
    option(
        "--time",
        metavar="NAME",
        multiple=True,
        help="The time column, if it is not found; none to take rows as they come.",
    ),
    option("--delimiter", metavar="CHAR", help="What separates the cells: one character, tab, space or none."),
    option("--decimal", metavar="point|comma", help="The decimal mark, where a file leaves it open."),
    option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="The order in dates such as 01/02/2025."),
    option("--date-language", metavar="CODE", help="The language of month names, such as hr, if they are ambiguous."),
    option(
        "--date-format", metavar="FORMAT", help="The form of dates that are not understood, as in '%d.%m.%Y %Hh%M'."
    ),
    option("--encoding", metavar="NAME", help="The text encoding, such as cp1251."),
    option(
        "--missing",
        metavar="TEXT",
        multiple=True,
        help="Another spelling of a missing value, such as ERR; none to keep -999.",
    ),
    option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    option(
        "--skip-lines",
        metavar="PATTERN",
        multiple=True,
        help="Skip the lines in which this regular expression is found. Repeat it for more.",
    ),
    option("--skip-bad-rows", is_flag=True, help="Go on after a row that cannot be read, and count such rows."),
)


@click.command(short_help="Find changes in files or a live stream.")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@_column
@_series
@_covariate
@option("--min-change", metavar="X|X%", help="Report a change only once it is this large, such as 2.5 or 5%.")
@option("--only", type=click.Choice(["up", "down"]), help="Report changes in one direction.")
@option("--upper-limit", type=float, metavar="X", help="Say when the level will rise to X, or that it is above.")
@option("--lower-limit", type=float, metavar="X", help="Say when the level will fall to X, or that it is below.")
@option("--limit", type=float, metavar="X", help="The same, on the side where X lies from the first values.")
@option(
    "--like", metavar="FILE", multiple=True, help="Learn from earlier units that reached the limit. Repeat it for more."
)
@option("--fail-within", metavar="TIME", help="Exit with status 1 if a limit is this near, such as 30d or 500 (rows).")
@option("--fail-on-alarm", is_flag=True, help="Exit with status 1 if there is an alarm.")
@option("--incidents", is_flag=True, help="Group the alarms that belong together in time, and print the groups.")
@option("--report", metavar="OUT.html", help="Write one page with all series, their segments and their alarms.")
@_threshold
@option(
    "--false-alarm-every",
    type=int,
    metavar="N",
    help="Set the threshold for one false alarm in N rows, best with --train.",
)
@option("--json", "as_json", is_flag=True, help="Print each alarm or incident as one line of JSON.")
@_json_times
@option("--plot", metavar="OUT", help="Draw the data, the alarms and the rate: .png, .pdf or .svg.")
@option("--output", metavar="OUT", help="Write the estimates for every row as CSV.")
@option("--checkpoint", metavar="FILE", help="Save the state here, and go on from it if it exists.")
@_reading
@_model
@_recurring
@_prepare
@_filter
@option(
    "--rule",
    type=click.Choice(["shiryaev", "multi"]),
    default="shiryaev",
    help="shiryaev (the default) adds up the odds of all new regimes; multi waits until one alone passes H.",
)
@_resampling
@_jobs
@_scheduler
def detect(**flags: Any) -> None:
    """Report each change in FILE: its kind, its onset and its rate.

    FILE is CSV or other delimited text, JSON, xlsx, Parquet, npy or EDF, perhaps gzipped.
    With -, rows are read from standard input as they arrive.

    \b
      cdm-smc detect data.csv --plot out.png
      tail -n +1 -f log.csv | cdm-smc detect - --json --checkpoint log.state
    """
    from cdm_smc.cli.detect import run

    run(flags)


@click.command(short_help="Say in hindsight what happened in a whole file.")
@click.argument("file")
@_column
@_series
@option("--json", "as_json", is_flag=True, help="Print each segment as one line of JSON.")
@_json_times
@option("--plot", metavar="OUT", help="Draw the data and the segments: .png, .pdf or .svg.")
@_reading
@_jobs
def segments(**flags: Any) -> None:
    """Cut FILE into steady stretches, ramps and jumps, with their sizes. There is no penalty to choose."""
    from cdm_smc.cli.segments import run

    run(detect.make_context("detect", ["--", flags.pop("file")]).params | flags)


@click.command(short_help="Learn a model from series with marked stretches.")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@option(
    "--marks",
    metavar="FILE",
    multiple=True,
    required=True,
    help="A table with start, end and regime; one for each FILE.",
)
@option("--output", metavar="OUT", required=True, help="The model file to write, such as model.json.")
@_column
@option(
    "--moves",
    type=click.Choice(["mean", "log_sigma"]),
    default="mean",
    help="What changes: the level or the noise.  [default: mean]",
)
@option("--order", type=int, default=0, metavar="P", help="The order of the autoregression.  [default: 0]")
@_reading
def fit(**flags: Any) -> None:
    """Estimate rates, hazards and transitions from examples, and write a model file for --model.

    A mark covers the rows from start up to, but not including, end; rows count from 0.
    With a time column, marks may give dates instead. Rows that no mark covers are steady.

    \b
      cdm-smc fit a.csv b.csv --marks a_marks.csv --marks b_marks.csv --output model.json
    """
    from cdm_smc.cli.studies import fit

    fit(flags)


@click.command(short_help="Compare filters on a model and data.")
@click.argument("file")
@option("--model", metavar="MODEL", required=True, help="One of `cdm-smc models`, FILE.py:CLASS, or a model file.")
@_set
@_column
@_covariate
@option(
    "--filter",
    "filters",
    metavar="NAME",
    multiple=True,
    help="A filter to run. Repeat it for more.  [default: all that suit the model]",
)
@option(
    "--particles",
    metavar="N",
    multiple=True,
    help="A number of particles. Repeat it for more.  [default: each filter's own]",
)
@option("--seeds", type=int, default=10, metavar="N", help="Runs of each filter.  [default: 10]")
@_threshold
@_recurring
@_prepare
@_resampling
@option("--plot", metavar="OUT", help="Draw the comparison: .png, .pdf or .svg.")
@option("--output", metavar="OUT", help="Write every run as CSV.")
@_jobs
@_scheduler
@_reading
def compare(**flags: Any) -> None:
    """Run filters over seeds, and show the error of log Z, the spread of alarms and likelihood, ESS and time.

    \b
      cdm-smc compare data.csv --model models/mean_ramp.py --filter guided --filter bootstrap \\
          --particles 500 --particles 5000 --jobs 2
    """
    from cdm_smc.cli.studies import compare

    compare(flags)


@click.command(short_help="Test that a model's alarms are calibrated.")
@click.argument("model")
@_set
@option("--runs", type=int, default=400, metavar="N", help="Series to simulate.  [default: 400]")
@option("--length", type=int, metavar="ROWS", help="The length of each series.  [default: from the hazards]")
@option(
    "--threshold",
    type=float,
    default=9.0,
    metavar="H",
    help="The threshold, which is low so that false alarms can be counted.  [default: 9]",
)
@_recurring
@_filter
@_jobs
@_scheduler
def check(**flags: Any) -> None:
    """Simulate from MODEL (FILE.py:CLASS or a model file), filter, and compare alarms and intervals with the truth.

    The exit status is 1 if something is off by more than chance explains.
    """
    from cdm_smc.cli.studies import check

    check(flags)


@click.command(short_help="List the models that come with the package.")
def models() -> None:
    """List the gallery. Use one with --model NAME, and give it keywords with --set."""
    from cdm_smc.model.gallery import listing

    say(f"{'auto':20} Needs no priors. The default.")
    for name, (_, summary) in listing().items():
        say(f"{name:20} {summary}")
