"""What the report says about one series."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from cdm_smc.analysis.outlook import Outlook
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
    outlook: Outlook | None = None
    #: As `Result.segments` gives them.
    segments: pd.DataFrame | None = None
    #: Each row's value without its cycles, and its step once gaps are counted.
    levels: tuple[Array, Array] | None = None
