"""Reading the rows in a journal, and bringing a single detector up to date with them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from cdm_smc.checkpoint import journal
from cdm_smc.checkpoint.files import Checkpoint
from cdm_smc.detection.series import SeriesDetector, channels_per_series
from cdm_smc.io.table.rows import Block
from cdm_smc.io.time.time_format import TimeFormat
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import Error, InputError
from cdm_smc.support.notes import log_note
from cdm_smc.support.text import counted


@contextmanager
def reporting_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn what a checkpoint's content may raise, if it is not as it was written, into one clear error."""
    try:
        yield
    except Error:
        raise
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError(f"{path} is damaged. It was left as it is.") from None


def rows_of(entry: journal.Entry, columns: int) -> Block:
    """Return an entry's rows. Their keys are positions in its own list of keys."""
    table = entry.numbers.reshape(-1, 3 + columns)
    return Block(table[:, 0], table[:, 1], table[:, 3:].copy(), table[:, 2].astype(int))


def describe_clock(time_format: TimeFormat, times: Array) -> list[list[float]] | None:
    """Return each time from which the local clock has another offset. Return None if the times are not seconds."""
    if not time_format.in_seconds:
        return None
    offsets = time_format.utc_offset(times := np.sort(times[~np.isnan(times)]))
    return np.column_stack([times, offsets])[np.diff(offsets, prepend=np.inf) != 0].tolist()


def only_detector(path: str | os.PathLike[str], stored: Checkpoint) -> SeriesDetector | None:
    """Return the detector of a checkpoint of one series, with the rows of the journal that a kill has left."""
    with reporting_damage(path):
        entries, extra = list(journal.entries(path)), stored.extra
        detector = stored.detectors[0] if stored.detectors else None
        if "columns" not in extra:  # A `Detector` has saved it.
            return detector
        keys = {
            tuple(key)
            for metadata in (extra, *(entry.metadata for entry in entries))
            for key in metadata.get("keys", ())
        }
        columns = len(extra["columns"]) - stored.settings.covariates
        channels = channels_per_series(stored.model, columns)
        if (count := len(keys) * columns // channels) > 1:
            raise InputError(f"{path} holds {count} series, and a Detector watches one.")
        undelivered = len(extra["pending"])
        for entry in entries:
            undelivered += len(entry.metadata.get("alarms", ())) - entry.metadata.get("delivered", 0)
            if "keys" in entry.metadata:
                detector = detector or SeriesDetector(stored.model, stored.settings, channels)
                _take(detector, rows_of(entry, len(extra["columns"])), entry.metadata.get("clock", []))
    if undelivered:
        log_note(f"{path} holds {counted(undelivered, 'alarm')} that the command has yet to print. Run it again.")
    return detector


def _take(detector: SeriesDetector, rows: Block, clock: list[list[float]] | None) -> None:
    """Take rows as the command did. A journal of format 2 or 3 has no `clock`, and is taken to have local times."""
    offsets = {change[0]: change[1] for change in clock or ()}
    detector.time_format = TimeFormat("number" if clock is None else "date", offsets=offsets)
    while invalid := detector.first_invalid_value(rows.values):  # In a stream, such a value counts as missing.
        rows.values[invalid[:2]] = np.nan
    detector.advance(rows.values, rows.times)
