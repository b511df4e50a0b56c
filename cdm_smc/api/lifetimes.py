"""The records of earlier units, from which the time to a limit is learnt."""

import numbers
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cdm_smc.analysis.outlook.examples import Path, example_of
from cdm_smc.analysis.outlook.question import SIGNS, Limit, check_limit, check_side, sided_limits
from cdm_smc.analysis.outlook.taught import Teacher
from cdm_smc.io.foreign import as_pandas, is_foreign
from cdm_smc.io.sequences import as_rows
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import counted, quoted

#: What `plot` and `report` take as a limit: none, one, or a lower and an upper one.
Limits = float | tuple[float | None, float | None] | None
#: What has been learnt is kept for so many different limits.
_MOST_LIMITS = 8


class Lifetimes:
    """The records of earlier units that ran to a limit, such as batteries or filters that wore out.

    A series' own past cannot show a turn that has yet to begin, and these records can. Pass them to `time_to` as
    `like`. Making them takes a moment, so make them once for all the units that you watch.

    >>> import cdm_smc
    >>> worn = [(np.arange(life + 1) / life) ** 3 for life in (90, 95, 100, 105, 110, 120)]
    >>> like = Lifetimes(worn, limit=1.0)
    >>> found = cdm_smc.detect((np.arange(70) / 102) ** 3).time_to(1.0, like=like)
    >>> found.interval[0] < 102 - 69 < found.interval[1]
    True

    Args:
        paths: The records: a list or a mapping with a series for each unit, or a table with a column for each. Each
            begins when its unit was new. It may go on beyond the limit, or stop up to a quarter of its way short of it.
            NaN, None and null are missing values.
        limit: The limit that the units reached: one number for all, or a list with one for each. If the units have
            names, it may also be a mapping, a pandas Series or a table of one row, with the same names.
        time: Where the times are, if they are plain numbers such as cycles: `True` for the pandas index, the name of a
            column, or the times themselves. An index or a column of dates or durations is used without this. If the
            records and the watched series have the same kind of times, their rows need not be equally far apart.

    Attributes:
        lives: An array of how long each unit took to reach its limit. It counts rows if there are no times, seconds for
            dates and durations, and otherwise the unit of the times.
        side: `"upper"` if the units rose to their limit, and `"lower"` if they fell to it.

    Raises:
        InputError: If a record is empty, stops too soon, or heads the other way than the rest.
    """

    def __init__(self, paths: Any, limit: Any, *, time: Any = False) -> None:
        time = bool(time) if time is None or isinstance(time, int | np.bool_) else time
        if hasattr(table := as_pandas(paths), "columns"):
            # The table's times are those of all its units.
            paths, time = _with_times(table, time, table is paths), time is not False
        else:
            paths = table
        named = list(_named(paths))
        if not named:
            raise InputError("There are no examples. Give the path of at least one unit that reached its limit.")
        self._paths, self._in_seconds = _in_common_time(named, time)
        self._limits = _one_for_each(limit, paths, len(named))
        self._teachers: dict[float | None, Teacher] = {}
        self.lives, self._teachers[None] = self._learn(self._limits)
        self.side = "upper" if self._teachers[None].sign > 0 else "lower"

    def __len__(self) -> int:
        return len(self._paths)

    def __repr__(self) -> str:
        lives = f"lives of {self.lives.min():,.4g} to {self.lives.max():,.4g}"
        return f"<Lifetimes: {counted(len(self), 'unit')} with {lives}>"

    def _teacher(self, limit: float) -> Teacher:
        """Return what the examples say of a limit. Those with limits of their own count by their distance from them."""
        if len(set(self._limits)) > 1 or limit == self._limits[0]:
            return self._teachers[None]
        if limit not in self._teachers:
            if len(self._teachers) > _MOST_LIMITS:
                self._teachers = {None: self._teachers[None]}
            self._teachers[limit] = self._learn([limit] * len(self))[1]
        return self._teachers[limit]

    def _learn(self, limits: list[float]) -> tuple[np.ndarray, Teacher]:
        examples = [example_of(path, limit) for path, limit in zip(self._paths, limits, strict=True)]
        by_sign = {example.sign: path.name for example, path in zip(examples, self._paths, strict=True)}
        if len(by_sign) > 1:
            falling = _in_a_sentence(by_sign[-1])
            raise InputError(f"The examples head both ways. {by_sign[1]} rises to its limit, and {falling} falls.")
        pace = float(np.median([np.median(np.diff(np.unique(path.times))) for path in self._paths]))
        return np.array([example.life for example in examples]), Teacher(examples, pace, self._in_seconds)


def limit_of(limit: Any, side: Any, like: Any) -> Limit:
    """Check the arguments of `time_to`."""
    limit, side = check_limit(as_pandas(limit)), check_side(side)
    if like is not None and not isinstance(like, Lifetimes):
        raise InputError(f"like takes Lifetimes(paths, limit=...), not {type(like).__name__}.")
    return Limit(limit, side, None if like is None else like._teacher(limit))  # noqa: SLF001


def limits_of(limit: Any, side: Any, like: Any) -> list[Limit]:
    """Check the arguments of `plot` and `report`, whose `limit` may also be None, or a lower and an upper one."""
    if limit is None:
        if side is not None or like is not None:
            raise InputError("side and like go with a limit.")
        return []
    if not (isinstance(limit, tuple | list) and len(limit) == 2):
        return [limit_of(limit, side, like)]
    if side is not None:
        raise InputError("A pair of limits is the lower and the upper one, and takes no side.")
    limits, taught = sided_limits(*map(as_pandas, limit)), getattr(like, "side", None)
    if len(limits) == 1 or taught not in SIGNS:
        return [limit_of(one.value, one.side, like) for one in limits]
    return [limit_of(one.value, one.side, like if one.side == taught else None) for one in limits]


def _named(paths: Any) -> Iterator[tuple[str, Any]]:
    """Yield what messages call each unit, and its series."""
    if isinstance(paths, Mapping) or hasattr(paths, "columns"):
        yield from ((f"The example {quoted(str(name))}", series) for name, series in paths.items())
        return
    if isinstance(paths, str | os.PathLike) or not hasattr(paths, "__iter__"):
        hint = " Read a file with cdm_smc.read." if isinstance(paths, str | os.PathLike) else ""
        raise InputError(f"The examples must be a list of series or a DataFrame, not {type(paths).__name__}.{hint}")
    for number, series in enumerate(paths):
        if isinstance(series, numbers.Number):
            raise InputError("The examples must be a list of series, one for each unit. For one unit, give [series].")
        yield f"Example {number}", series


def _with_times(x: Any, time: Any, indexed: bool = True) -> Any:
    """Return one example or a table of them, indexed by the times that `time` gives, or by any column of times."""
    from cdm_smc.io.indexing import time_columns, with_time_index  # It imports pandas, which takes a while.

    if time is False:
        x = as_pandas(x)
        return with_time_index(x, True) if hasattr(x, "columns") and time_columns(x) else x
    if time is True and not (is_foreign(x) or hasattr(x, "iloc")):  # A list or an array counts its rows.
        return x
    return with_time_index(x, time, indexed=indexed)


def _in_common_time(named: list[tuple[str, Any]], time: Any) -> tuple[list[Path], bool | None]:
    """Return the paths, and whether their times are seconds. That is None if they count the rows instead."""
    from cdm_smc.io.frames import times_of  # It imports pandas, which takes a while.

    paths, kinds = [], {}
    for name, series in named:
        try:
            series = _with_times(series, time)
            values, index = as_rows(series), getattr(series, "index", None)
            kind = getattr(getattr(index, "dtype", None), "kind", None)
            timed = kind and (time is not False or kind in "mM" or hasattr(index, "freq"))
            times, time_format = times_of(index) if timed else (None, None)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if values.shape[1] != 1:
            raise InputError(f"{name} has {values.shape[1]} columns, and an example is one series.")
        times = np.arange(len(values), dtype=float) if times is None else times
        order = np.argsort(times, kind="stable")
        paths.append(Path(name, times[order], values[order, 0]))
        kinds[time_format.in_seconds if time_format else None] = name
    if len(kinds) > 1:
        first, second, *_ = kinds.values()
        raise InputError(f"{first} has other times than {_in_a_sentence(second)}. Give all the same kind.")
    return paths, next(iter(kinds))


def _in_a_sentence(name: str) -> str:
    return name[0].lower() + name[1:]


def _one_for_each(limit: Any, paths: Any, count: int) -> list[float]:
    given, limit = limit, as_pandas(limit)
    if hasattr(limit, "columns"):
        if len(limit) != 1:
            raise InputError(f"A table of limits has one row, with a column for each example, not {len(limit):,} rows.")
        limit = limit.iloc[0]
    elif isinstance(limit, np.ndarray) or (limit is not given and hasattr(limit, "tolist")):  # Neither has names.
        limit = limit.tolist()
    if isinstance(limit, str) or not hasattr(limit, "__iter__"):
        return [check_limit(limit)] * count
    if hasattr(limit, "keys") and (isinstance(paths, Mapping) or hasattr(paths, "columns")):
        if missing := [name for name in paths if name not in limit]:
            raise InputError(f"There is no limit for the example {quoted(str(missing[0]))}.")
        limit = [limit[name] for name in paths]
    elif isinstance(limit, Mapping):
        raise InputError("Limits by name go with examples by name. Give a list of limits instead.")
    if len(limits := [check_limit(as_pandas(one)) for one in limit]) != count:
        raise InputError(f"There are {counted(len(limits), 'limit')} for {counted(count, 'example')}.")
    return limits
