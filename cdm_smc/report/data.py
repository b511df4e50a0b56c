"""What the report says about one series."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from cdm_smc.analysis.outlook.answer import Prospect
from cdm_smc.analysis.status import Status
from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.support.arrays import Array

_NO_ROWS = pd.RangeIndex(0)


@dataclass
class ReportEntry:
    """All rows are in the order of time. What cannot be said of a series is None."""

    name: str
    #: The label of each row of `levels`.
    index: pd.Index = field(default_factory=lambda: _NO_ROWS)
    unit: str | None = None
    #: An alarm is drawn at its `time` if the labels are dates or numbers, and else at the row `index`.
    alarms: Sequence[Alarm] = ()
    notes: Sequence[str] = ()
    status: Status | None = None
    #: One for each of this series' limits.
    prospects: list[Prospect] = field(default_factory=list)
    #: As `Result.segments` gives them.
    segments: pd.DataFrame | None = None
    #: Each row's value without its cycles, and its step once gaps are counted. The steps may be uneven. A series
    #: without them gets its row in the overview, and no section of its own.
    levels: tuple[Array, Array] | None = None
    #: How far the level has moved over the whole period, which is 0 unless that is clear; and that over the old level.
    change: float | None = None
    relative_change: float | None = None
    #: The number of all alarms, if `alarms` has only the latest.
    alarm_count: int | None = None
