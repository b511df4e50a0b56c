"""`--false-alarm-every`: each series' threshold, and a note on what it rests on."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from cdm_smc.cli.shared import Flags
from cdm_smc.detection.checkpoint import Checkpoint
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.watch import groups
from cdm_smc.errors import whole_number
from cdm_smc.fitting.thresholds import FEWEST, calibrate_threshold, prepared
from cdm_smc.io.series import Block, Series
from cdm_smc.io.table import Notify
from cdm_smc.model.adaptive import Adaptive
from cdm_smc.model.base import ChangeDynamicModel

_LOW = 3.0


def simulated(flags: Flags, model: ChangeDynamicModel, settings: Settings, note: Notify) -> float:
    options = {name: getattr(settings, name) for name in ("filter", "n_particles", "rule", "seed")}
    threshold = calibrate_threshold(model, _steps(flags, settings), jobs=flags["jobs"], progress=True, **options)
    adaptive = isinstance(model.process.observations[0], Adaptive)
    assumed = "the noise is white and Gaussian" if adaptive else f"the series follows {model.name}"
    advice = f"That is assumed, since there is no --train stretch of {FEWEST} steps or more to calibrate on."
    note(None, f"{_outcome(flags, threshold)}, if {assumed}. {advice}")
    return threshold


def thresholds(
    flags: Flags,
    model: ChangeDynamicModel,
    settings: Settings,
    series: Series,
    blocks: Iterator[Block],
    stored: Checkpoint | None,
    note: Notify,
) -> tuple[list[float], Iterator[Block]]:
    """A threshold for each monitor, and the blocks again. A run that resumes keeps the thresholds that it had."""
    grouped = groups(model, len(series.columns))
    if stored and len(stored.monitors) == len(grouped):
        return [monitor.settings.threshold for monitor in stored.monitors], blocks
    seen, rows = list[Block](), 0
    while rows < settings.train and (block := next(blocks, None)) is not None:
        seen.append(block)
        rows += len(block.times)
    values = np.vstack([np.empty((0, len(series.columns))), *(b.values for b in seen if len(b.times))])
    found, assumed = [], None
    for group in grouped:
        quiet = values[: settings.train, group]
        if len(prepared(model, settings, quiet)) < FEWEST:
            assumed = assumed or simulated(flags, model.for_channels(len(group)), settings, note)
            found.append(assumed)
            continue
        options = vars(settings) | {"jobs": flags["jobs"], "progress": True}
        found.append(calibrate_threshold(model, _steps(flags, settings), quiet=quiet, **options))
        name = "+".join(series.columns[column] for column in group)
        series.notify(None, f'{_outcome(flags, found[-1])}, on blocks of the first {len(quiet):,} rows of "{name}".')
        if found[-1] < _LOW:
            series.notify("low", "so low a threshold repeats its alarms within a change. Ask for rarer false ones.")
    return found, chain(seen, blocks)


def _steps(flags: Flags, settings: Settings) -> int:
    every = whole_number("--false-alarm-every", flags["false_alarm_every"], 10 * settings.downsample)
    return every // settings.downsample


def _outcome(flags: Flags, threshold: float) -> str:
    return f"one false alarm in {flags['false_alarm_every']:,} rows takes --threshold {threshold:g}"
