"""Reading checkpoints of format 1, which hold the first release's arrays as they lay in memory.

A declared model's arrays only need their names. That release's `auto` had another kind of noise, a choice of eight
*backgrounds*. Its regime, level and rate carry over, and the noise is learnt from values drawn from its backgrounds.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cdm_smc.checkpoint.format_2 import trend_state
from cdm_smc.detection.interpreters.news import DIRECTIONS
from cdm_smc.detection.loops.base import Loop
from cdm_smc.detection.loops.compiled import CompiledLoop
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.kernel.adaptive.particles import AdaptiveParticles, KnownState
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.support.arrays import Array, prefixed, under

_TABLE = ("log_weight", "changed", "regime", "weight", "share", "onset", "onset_variance")
_CLOCK = ("steps", "living", "alarmed")
#: Of `auto`: the entries of its memory, and the fields of a node.
_READY, _SEEN, _KEPT, _FIRST, _MOST = 0, 1, 12, 13, 40
_WEIGHT, _UNIT, _RHO, _DEPARTURE = 0, 5, 7, 15
#: By background, in σ: white noise, the fresh part of an AR(1), a random walk, and whether the AR(1) is summed.
_BACKGROUNDS = (
    (1.0, 0.0, 0.0, False),
    (0.0, 1.0, 0.0, False),
    (0.0, 1.0, 0.05, False),
    (0.0, 0.9, 0.25, False),
    (0.0, 0.5, 0.7, False),
    (0.7, 0.15, 0.3, True),
    (0.1, 1.0, 0.0, True),
    (0.0, 0.0, 1.0, False),
)
#: This many values are drawn: enough to give the noise its size, and few enough for real ones to take over soon.
_DRAWN = 150


def rebuild(
    entries: list[Any], arrays: dict[str, Array], extra: dict[str, Any], model: ChangeDynamicModel, settings: Settings
) -> tuple[Settings, list[SeriesDetector], dict[str, Any]]:
    """Return the settings, the detectors and the extra values. That release kept the timeline among the last."""
    if "pending" in extra:
        extra["pending"] = [record | {"revises": None} for record in extra["pending"]]
        extra |= {"by": [], "keys": [[]], "first_release": True}
        extra |= {"seen/checksum": np.array([extra["checksum"]]), "seen/opening": extra["opening"][None]}
    if entries:
        settings = replace(settings, time="anchors" in extra and not np.isnan(extra["anchors"][:, 2]).all())
    stored = (under(f"{number}/", arrays) for number in range(len(entries)))
    return settings, [_detector(*pair, extra, model, settings) for pair in zip(entries, stored, strict=True)], extra


def _detector(
    entry: Any, stored: dict[str, Array], extra: dict[str, Any], model: ChangeDynamicModel, settings: Settings
) -> SeriesDetector:
    auto = model.process.keeps_alternatives
    detector = SeriesDetector(
        model, settings if auto else replace(settings, n_particles=entry["particles"]), entry["channels"]
    )
    _restore_stages(detector, entry["rows"], stored, extra)
    detector.last_summary[:] = stored["held"]
    if "training" in stored:
        detector.training = [stored["training"].reshape(-1, detector.channels)]
        return detector
    if settings.train:
        detector.start_monitoring(entry["starts"], 0 if auto else entry["train"] // settings.downsample)
    _restore_loop(loop := detector.loop, under("filter/", stored))
    detector.gaps.begun = True
    if detector.interpreter.defers_estimates and isinstance(loop, CompiledLoop):
        regime = int(loop.state()["account/regime"][0])
        detector.interpreter.restore(trend_state(loop.past(), loop.t, DIRECTIONS[regime], -1, regime))
    return detector


def _restore_stages(detector: SeriesDetector, steps: int, stored: dict[str, Array], extra: dict[str, Any]) -> None:
    state: dict[str, Any] = {"downsampler/count": steps}
    if "recent" in stored:
        state["downsampler/recent"] = stored["recent"]
    detector.rows = int(extra["counts"][0]) if "anchors" in extra else steps
    if (anchors := extra.get("anchors")) is not None:
        timeline = {"rows": detector.rows, "steps": steps, "intervals": extra["intervals"], "tail": anchors[-2:]}
        state |= prefixed("timeline/", timeline | {"corners": np.column_stack([anchors[:-1], anchors[:-1, 0]])})
    detector.stages.restore(state)
    if detector.stages.cycle and isinstance(period := detector.settings.period, int):
        # It kept the last cycles, oldest first, of which the last is filled only as far as the series has come.
        cycles = stored["cycles"]
        past = cycles.reshape(-1, detector.channels)[: (len(cycles) - 1) * period + steps % period]
        past = past[max(len(past) - steps, 0) :]
        detector.stages.cycle.adopt(np.column_stack([np.arange(steps - len(past), steps), past]), steps)


def _restore_loop(loop: Loop, arrays: dict[str, Array]) -> None:
    if not isinstance(loop, CompiledLoop):
        x = arrays["x"].reshape(loop.count, loop.process.width - 1) if "x" in arrays else None
        if x is not None:  # Its particles lack the last of the plain columns, which is the duration of a step.
            x = np.insert(x, loop.process.plain.width - 1, 0.0, axis=1)
        loop.restore(arrays | ({} if x is None else loop.process.quantities(x)))
        return
    with loop.opened() as mixture:
        if isinstance(mixture, AdaptiveParticles):
            _adopt(mixture, arrays)
        else:
            mixture.restore(_named(arrays, mixture.arrays.dim))


def _named(arrays: dict[str, Array], dim: int) -> dict[str, Array]:
    """Return a declared model's arrays under the names that later formats give them."""
    table, nodes = arrays["table"], arrays["nodes"][:-1].swapaxes(-1, -2)
    mean, covariance = -dim * (dim + 1), -dim * dim
    return {
        **dict(zip(_TABLE, table, strict=False)),
        **dict(zip(_CLOCK, arrays["clock"][:, None], strict=True)),
        "moments": table[len(_TABLE) :],
        "order": arrays["order"],
        "track": arrays["track"],
        "log_weight_by_side": arrays["sides"],
        "lag_counts": arrays["memory"],
        "node/weight": nodes[..., 0],
        "node/observation": nodes[..., 5:mean],
        "node/mean": nodes[..., mean:covariance],
        "node/covariance": nodes[..., covariance:],
    }


def _adopt(mixture: AdaptiveParticles, arrays: dict[str, Array]) -> None:
    """Start the filter of `auto` from the regime, level and rate that the old one knew, and from noise like its own."""
    memory, (steps, _, alarmed), nodes = arrays["memory"][0], arrays["clock"], arrays["nodes"][:-1, 0, 0]
    if memory[_KEPT] < _MOST:  # All values so far are there.
        return mixture.adopt(memory[_FIRST : _FIRST + int(memory[_KEPT])], steps)
    if not memory[_READY]:
        return mixture.adopt(np.full(int(min(memory[_SEEN], 1000)), np.median(memory[_FIRST:][:_MOST])), steps)
    table = arrays["table"][:, : len(nodes)]
    _, changed, label, weights, share, onset, _, level, level_variance, rate, rate_variance = table[:11]
    if not alarmed and (share * (1 - changed)).any():  # A change that was not announced has yet to be.
        weights = share * (1 - changed)
    regimes = mixture.process.regimes
    signs = [np.nan if regime.passing else np.sign(regime.dynamic("mean").rate.median) for regime in regimes]
    lasting = [
        (signs.index(np.sign(nu)) if np.sign(nu) in signs else 0) if regimes[int(kind)].passing else int(kind)
        for kind, nu in zip(label, rate, strict=True)
    ]
    regime = int(np.bincount(lasting, weights).argmax())
    weights = weights * np.equal(lasting, regime)

    def pooled(means: Array, variances: Array) -> tuple[float, float]:
        mean = np.average(means, weights=weights)
        return mean, np.average(variances + (means - mean) ** 2, weights=weights)

    node = nodes[weights.argmax()]
    background = int(node[_WEIGHT].argmax())
    (white, fresh, wander, summed), (unit, rho, departure) = (
        _BACKGROUNDS[background],
        node[[_UNIT, _RHO, _DEPARTURE], background],
    )
    known = KnownState(
        regime,
        onset[weights.argmax()],
        *pooled(level, level_variance),
        *pooled(rate, rate_variance),
        departure * (not summed),
    )
    draws = np.random.default_rng(0).standard_normal((3, _DRAWN))
    draws /= draws.std(axis=1, keepdims=True)
    from scipy.signal import lfilter  # It is slow to import.

    swings = lfilter([fresh], [1, -rho], draws[0])
    path = unit * ((swings.cumsum() if summed else swings) + wander * draws[1].cumsum())
    past = path - path[-1] + known.level + known.departure + known.rate * np.arange(1 - _DRAWN, 1)
    return mixture.adopt(past + unit * white * draws[2], steps, known)
