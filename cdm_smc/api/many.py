"""Many series at once."""

import html
import os
import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cdm_smc.analysis.incidents.incident import Incident
from cdm_smc.analysis.whole import WholeSeries
from cdm_smc.api.detect import as_recording, as_result, detect_whole
from cdm_smc.api.lifetimes import Lifetimes, Limits, limits_of
from cdm_smc.api.result import Result, alarm_table
from cdm_smc.api.views import incidents_among, write_report
from cdm_smc.detection.series import channels_per_series
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import choose_filter
from cdm_smc.io.foreign import as_pandas, is_foreign
from cdm_smc.io.frames import times_of
from cdm_smc.io.indexing import with_columns, with_time_index
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.recording import read_whole
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading import ModelLike, load_model
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes
from cdm_smc.support.parallel import run_all
from cdm_smc.support.text import counted


class Results(Mapping[Hashable, Result]):
    """The results of `detect_many`: a read-only mapping from the name of each series to its `Result`.

    A series is named by its column, its key or the path of its file. One that failed is in `errors` instead.

    Attributes:
        errors: A dict with the exception of each series that failed, by name.
    """

    def __init__(self, outcomes: Mapping[Hashable, Result | Exception]) -> None:
        self._results = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Result)}
        self.errors = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Exception)}

    def __getitem__(self, name: Hashable) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        heading = f"{counted(sum(len(result.alarms) for result in self.values()), 'alarm')} in {len(self):,} series"
        if self.errors:
            heading += f"; {len(self.errors):,} more failed"
        return "\n".join([heading, *(f"{name} failed: {error}" for name, error in list(self.errors.items())[:10])])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>{self.alarm_frame().to_html(index=False, max_rows=20)}"

    def report(
        self,
        path: str | os.PathLike[str],
        limit: Limits = None,
        *,
        side: str | None = None,
        like: Lifetimes | None = None,
    ) -> None:
        """Write a report on all the series, as one HTML page that needs no other file.

        It begins with the incidents and the series that need attention now. An overview follows, and then each series.

        Args:
            path: The file to write.
            limit: A limit, or a pair `(lower, upper)` of which either may be `None`. The series that will reach it
                soonest then come first.
            side: The side of a single limit, as for `Result.time_to`.
            like: The `Lifetimes` of earlier units, as for `Result.time_to`.
        """
        failures = [f"{name}: {error}" for name, error in self.errors.items()]
        named = [(str(name), result.series) for name, result in self.items()]
        write_report(path, named, limits_of(limit, side, like), failures)

    def incidents(self) -> list[Incident]:
        """Group the alarms whose changes began at about the same time, since one cause often moves many series.

        The grouping uses hindsight, so a small change that a later alarm has taken back makes no incident.

        >>> import numpy as np
        >>> noise, step = np.random.default_rng(0).normal(size=(2, 300)), np.arange(300) >= 200
        >>> (incident,) = detect_many({"a": noise[0] + 6 * step, "b": noise[1] - 20 * step}).incidents()
        >>> incident.onset, incident.series
        (200, ['b', 'a'])

        Returns:
            A list with an `Incident` for each group, in the order of their onsets.
        """
        return incidents_among({name: result.series for name, result in self.items()})

    def alarm_frame(self) -> pd.DataFrame:
        """Return a DataFrame of all alarms, with the column `series` and then those of `Result.alarm_frame`."""
        table = alarm_table([alarm for result in self.values() for alarm in result.alarms])
        names = [name for name, result in self.items() for _ in result.alarms]
        table.insert(0, "series", pd.Series(names, dtype=object))
        return table


def detect_many(
    data: Any,
    model: ModelLike = None,
    *,
    by: Any = None,
    value: Any = None,
    time: Any = None,
    jobs: int = 1,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> Results:
    """Run `detect` on each of many series, with the same model and options.

    A series that fails does not stop the rest. There is one warning, and its exception is kept in `errors`.

    >>> table = pd.DataFrame({"a": [0.0] * 50 + [1.0] * 50, "b": [0.0] * 100})
    >>> detect_many(table).alarm_frame()[["series", "regime"]].values.tolist()
    [['a', 'jump']]

    Args:
        data: The series, in one of four forms: a wide table, with a column for each series; a long table, in which the
            column `by` says which series a row belongs to; a mapping from names to series; or a list of paths of files.
            A table may be one of pandas, polars or Arrow.
        model: The model for every series, as for `detect`. The default is `auto`.
        by: For a long table: the name of the column that names the series, or a list of such names.
        value: The name of the column of values, or a list of names. By default every other column of a wide table is a
            series, and a long table must have only one other column. It also picks the column of each file.
        time: `True` takes the times from the table's first column of dates, or else as `detect` does. You may also pass
            the times themselves, as in `time=table["hour"]`. Gaps then count as missing steps, and rates are also given
            per unit of time. The name of a column does less than it does in `detect`: the rows are sorted and labelled
            by that column, and each row is one step. The first column of dates is used in that way by default. The
            times of a file always count in full, and a name says which column has them.
        jobs: How many cores to use, or -1 for all. The results do not depend on it.
        client: A Dask client, to run on its workers instead.
        progress: Whether to show a progress bar.
        **options: Any other argument of `Detector`, such as `threshold` or `min_change`.

    Returns:
        `Results`, which maps the name of each series to its `Result`.

    Raises:
        InputError: If `data` cannot be split into series, or an option cannot be used.
    """
    loaded = load_model(model)
    chosen = choose_filter(options.get("filter"), loaded, options.get("n_particles"), Notes())
    time = as_pandas(time)
    timed = time is True or getattr(time, "ndim", 0) > 0
    times, time = time if timed else None, None if timed or time is False else time
    series = _split(data, by, value, time, times)
    files = any(isinstance(x, str | os.PathLike) for x in series.values())
    settings = replace(Settings(time=timed or files, **options), filter=chosen)
    work = partial(_detect_one, loaded, settings, timed, ReadOptions(columns=_names(value), time=_names(time)))
    unit = "series" if progress else None
    outcomes = list(run_all(work, list(series.values()), jobs, client, filter=chosen, files=files, progress=unit))
    results = Results(
        {
            name: outcome if isinstance(outcome, Exception) else as_result(outcome, x)
            for (name, x), outcome in zip(series.items(), outcomes, strict=True)
        }
    )
    if results.errors:
        name, error = next(iter(results.errors.items()))
        warnings.warn(f"{len(results.errors)} series failed; see .errors. The first is {name!r}: {error}", stacklevel=2)
    return results


def _names(given: Any) -> tuple[Any, ...]:
    if given is None:
        return ()
    return tuple(given) if isinstance(given, list) else (given,)


def _split(given: Any, by: Any, value: Any, time: Any, times: Any) -> Mapping[Hashable, Any]:
    """Return by name each series, or the path of its file, or why it cannot be used.

    `time` names a column that labels the rows. `times` is None, or what `with_time_index` takes.
    """
    data = as_pandas(given)
    if isinstance(data, Mapping):
        return {as_pandas(name): _member(x, time, times) for name, x in data.items()}
    if not isinstance(data, pd.DataFrame):
        items = list(data) if hasattr(data, "__iter__") and not isinstance(data, str) else [data]
        if not all(isinstance(item, str | os.PathLike) for item in items):
            raise InputError("detect_many takes a table, a mapping from names to series, or a list of files.")
        return {os.fspath(item): _member(os.path.abspath(item), time, times) for item in items}
    table = with_columns(data, _names(by) + _names(value) + _names(time))
    if time is None and (times is None or times is True):
        time = next((name for name, kind in table.dtypes.items() if kind.kind == "M" and name not in _names(by)), None)
    if time is not None:
        data = table.set_index(time) if times else _in_time_order(table.set_index(time))
    elif times is not None:
        data = with_time_index(table, times, _names(by) + _names(value), indexed=data is given)
    else:
        data = table
    columns = list(_names(value)) or [name for name in data.columns if name not in _names(by)]
    if by is None:
        return {name: data[name] for name in columns}
    if value is None and len(columns) != 1:
        raise InputError(f"Name the column of values with value=..., one of {', '.join(map(repr, columns))}.")
    groups = data.groupby(by, sort=False, dropna=False, observed=True)
    try:
        return dict(iter(groups[columns[0] if len(columns) == 1 else columns]))
    except TypeError as error:
        raise InputError(f"by={by!r} cannot name the series ({error}). Use columns of text or numbers.") from None


def _in_time_order(table: pd.DataFrame) -> pd.DataFrame:
    """Sort rows by their index. Text is sorted by the times that it spells, if it spells any."""
    if table.index.nlevels == 1 and table.index.inferred_type in ("string", "categorical"):
        with suppress(InputError):
            known = table.index.notna()
            times = np.full(len(table), np.nan)
            times[known], _ = times_of(table.index[known])
            return table.take(np.argsort(times, kind="stable"))
    return table.sort_index(kind="stable")


def _member(x: Any, time: Any, times: Any) -> Any:
    """Return one series of a mapping or a list as `detect` would take it, or the reason why it cannot."""
    try:
        if isinstance(x, str | os.PathLike):
            if times is not None and times is not True:
                raise InputError("A file has its own times. Give the name of their column as time.")
            return x
        if times is not None:
            return with_time_index(x, times)
        data = as_pandas(x)
        has_column = isinstance(data, pd.DataFrame) and time in list(data.columns)
        if isinstance(time, str) and (has_column or is_foreign(x)):  # For others, the name is that in the files.
            return _in_time_order(with_time_index(data, time))
        return data
    except InputError as error:
        return error


def _detect_one(
    model: ChangeDynamicModel, settings: Settings, timed: bool, reading: ReadOptions, series: Any
) -> WholeSeries:
    notes = Notes(None)
    if isinstance(series, InputError):
        raise series
    if not isinstance(series, str | os.PathLike):
        return detect_whole(as_recording(series, timed), model, settings, notes)
    recording = read_whole(os.fspath(series), reading, notes)
    if channels_per_series(model, columns := recording.values.shape[1]) < columns:
        raise InputError(f"{model.name} takes one column of each file, not {columns}.")
    return detect_whole(recording, model, settings, notes)
