"""What the plots of a series show. All rows are in the order of time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from cdm_smc.analysis.outlook.answer import Prospect
from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.support.arrays import Array


class DetectionPlot(NamedTuple):
    #: The label of each row.
    index: pd.Index
    #: [row, channel]
    values: Array
    #: The name of each channel, if they have any.
    names: Sequence[Any]
    unit: str | None
    #: The rows before this one were for training, or for learning a cycle.
    first_monitored: int
    #: The parameter whose rate is drawn, and for each channel that rate's mean and sd at each row.
    parameter: str | None
    rates: list[tuple[Array, Array]]
    #: What the rates are given for: "step", or a unit of time.
    rate_unit: str
    log_z: Array
    threshold: float
    alarms: Sequence[Alarm]
    model_name: str
    regimes: Sequence[str]
    #: The regimes that are over within one step, such as a jump.
    passing_regimes: set[str]
    #: One for each limit.
    prospects: Sequence[Prospect]
    #: The number of steps from the first row to the last, if there is a limit.
    steps_so_far: float


class SegmentPlot(NamedTuple):
    index: pd.Index
    values: Array
    #: As `Result.segments` gives them.
    segments: pd.DataFrame
    name: str
    unit: str | None


class SmallPlot(NamedTuple):
    """One series among many on a page."""

    name: str
    #: A few words on why it matters.
    caption: str
    index: pd.Index
    values: Array
    segments: pd.DataFrame | None
    alarms: Sequence[Alarm]
    prospects: Sequence[Prospect]
    steps_so_far: float
