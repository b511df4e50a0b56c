"""What the report says about one series."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from cdm_smc.analysis.outlook.answer import Prospect
from cdm_smc.analysis.status import Status
from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.support.arrays import Array


@dataclass
class ReportEntry:
    """All rows are in the order of time. What cannot be said of a series is None."""

    name: str
    #: The label of each row.
    index: pd.Index
    unit: str | None
    alarms: Sequence[Alarm]
    notes: Sequence[str]
    status: Status | None = None
    #: One for each limit.
    prospects: list[Prospect | None] = field(default_factory=list)
    #: As `Result.segments` gives them.
    segments: pd.DataFrame | None = None
    #: Each row's value without its cycles, and its step once gaps are counted.
    levels: tuple[Array, Array] | None = None
