"""What detection gives for each row of a series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.detection.trend.rows import joined
from cdm_smc.kernel.table import LOG_LIKELIHOOD
from cdm_smc.prepare.stage import Note
from cdm_smc.support.arrays import Array, run_ends


class Trace(NamedTuple):
    """What was found in consecutive rows of one series.

    The rows are numbered from `first`, and so are the positions in `alarms` and `notes`. Times are numbers.
    """

    first: int
    #: [row, channel]: the quantity that is watched, such as a counter's gain.
    watched: Array
    #: [row, channel]: the same without its cycles and the effect of covariates.
    deseasonalised: Array
    #: [row, column]: log Z, the estimates and the forecast. `summary_columns` names the columns.
    summaries: Array
    #: For `auto`, the trend estimates that `with_estimates` adds to the summaries when they are needed.
    pending: Array | None
    alarms: list[Alarm]
    notes: list[Note]

    @classmethod
    def joined(cls, parts: Sequence["Trace"]) -> "Trace":
        """Return one trace of parts whose rows follow each other."""
        return cls(
            parts[0].first,
            np.concatenate([part.watched for part in parts]),
            np.concatenate([part.deseasonalised for part in parts]),
            np.concatenate([part.summaries for part in parts]),
            joined([part.pending for part in parts]),
            [alarm for part in parts for alarm in part.alarms],
            [note for part in parts for note in part.notes],
        )


class RowSummaries:
    """Collects the summaries of steps, and gives them to rows.

    A row may make no step, as with downsampling, or several, as after a gap. It gets the summary of the last step that
    is known by then, and the log-likelihood of its own steps.
    """

    def __init__(self, count: int, previous: Array, pending: Array | None) -> None:
        """There are `count` rows. Until the first step, the `previous` summary and its `pending` estimate hold."""
        self._rows, self._summaries, self._pending = [np.array([-1])], [previous[None]], [pending]
        self._log_likelihood = np.zeros(count)

    def add(self, rows: Array, summaries: Array, pending: Array | None) -> None:
        """Take the next steps. `rows` has the row at which each is known."""
        last = slice(None) if (ends := run_ends(rows)).all() else ends
        self._rows.append(rows[last])
        self._summaries.append(summaries[last])
        self._pending.append(None if pending is None else pending[last])
        self._log_likelihood += np.bincount(rows, summaries[:, LOG_LIKELIHOOD], len(self._log_likelihood))

    def by_row(self) -> tuple[Array, Array | None]:
        """Return the summary and the pending estimate of each row."""
        count = len(self._log_likelihood)
        if len(self._rows) == 2 and len(self._rows[1]) == count:  # Each row has made a step, so nothing is copied.
            summaries, pending = self._summaries[1], self._pending[1]
        else:
            latest = np.searchsorted(np.concatenate(self._rows), np.arange(count), "right") - 1
            summaries, pending = np.concatenate(self._summaries)[latest], joined(self._pending)
            pending = None if pending is None else pending[latest]
        summaries[:, LOG_LIKELIHOOD] = self._log_likelihood
        return summaries, pending
