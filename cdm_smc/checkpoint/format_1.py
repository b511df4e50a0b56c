"""Reading checkpoints of format 1, which hold the first release's arrays as they lay in memory.

A declared model's arrays only need their names. That release's `auto` had another kind of noise, a choice of eight
*backgrounds*. Its regime, level and rate carry over, and the noise is learnt from values drawn from its backgrounds.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cdm_smc.checkpoint.format_2 import announcer_after
from cdm_smc.detection.loops.choice import CompiledLoop, SampledLoop
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.table_detector import TableDetector
from cdm_smc.kernel.adaptive.particles import AdaptiveParticles, Known
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.support.arrays import Array, under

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
#: So many values are drawn: enough to give the noise its size, and few enough for real ones to take over soon.
_DRAWN = 150


def rebuild(
    header: Any, arrays: dict[str, Array], model: ChangeDynamicModel, settings: Settings
) -> tuple[Settings, list[TableDetector], dict[str, Any]]:
    """That release had the stages once for each series, and the timeline among what the command kept beside them."""
    entries, extra = header["monitors"], header["extra"] | under("extra/", arrays)
    if "pending" in extra:
        extra["pending"] = [record | {"revises": None} for record in extra["pending"]]
        extra |= {"by": [], "keys": [[]], "first_release": True}
        extra |= {"seen/checksum": np.array([extra["checksum"]]), "seen/opening": extra["opening"][None]}
    if not entries:
        return settings, [], extra
    settings = replace(settings, time="anchors" in extra and not np.isnan(extra["anchors"][:, 2]).all())
    sized = settings if model.process.keeps_alternatives else replace(settings, n_particles=entries[0]["particles"])
    detector = TableDetector(model, sized, [entry["channels"] for entry in entries])
    own = [under(f"{number}/", arrays) for number in range(len(entries))]
    detector.restore(_table(entries[0]["rows"], own, extra))
    if detector.chain.cycle and isinstance(period := settings.period, int):  # It kept the last cycles, oldest first.
        steps, cycles = entries[0]["rows"], np.concatenate([stored["cycles"] for stored in own], axis=-1)
        past = cycles.reshape(-1, detector.width)[: (len(cycles) - 1) * period + steps % period][
            -steps or len(cycles) * period :
        ]
        detector.chain.cycle.adopt(np.column_stack([np.arange(steps - len(past), steps), past]), steps)
    for one, entry, stored in zip(detector.filters, entries, own, strict=True):
        if "training" in stored:
            one.restore(stored, [])
            continue
        if one.training is not None:
            one.begin(entry["starts"])
        one.held[:], one.skipped = (
            stored["held"],
            0 if model.process.keeps_alternatives else entry["train"] // settings.downsample,
        )
        _restore(one.loop, under("filter/", stored))
        one.gaps.begun = True
        if one.announcer and isinstance(one.loop, CompiledLoop):
            regime = int(one.loop.state()["account/regime"][0])
            one.direction = (0, 1, -1)[regime]
            one.announcer = announcer_after(one.loop.past(), one.loop.t, one.direction, -1, regime)
    return settings, [detector], extra


def _table(steps: int, own: list[dict[str, Array]], extra: dict[str, Any]) -> dict[str, Any]:
    state: dict[str, Any] = {"rows": steps, "alarmed": -1, "downsampler/count": steps}
    if "recent" in own[0]:
        state["downsampler/recent"] = np.concatenate([stored["recent"] for stored in own], axis=-1)
    if "anchors" not in extra:
        return state
    rows, anchors = extra["counts"][0], extra["anchors"]
    timeline = {"rows": rows, "steps": steps, "intervals": extra["intervals"], "tail": anchors[-2:]}
    timeline["corners"] = np.column_stack([anchors[:-1], anchors[:-1, 0]])
    return state | {"rows": rows} | {f"timeline/{name}": value for name, value in timeline.items()}


def _restore(loop: CompiledLoop | SampledLoop, arrays: dict[str, Array]) -> None:
    if isinstance(loop, SampledLoop):
        x = arrays["x"].reshape(loop.count, loop.process.width) if "x" in arrays else None
        loop.restore(arrays | ({} if x is None else loop.process.quantities(x)))
        return
    with loop.opened() as mixture:
        if isinstance(mixture, AdaptiveParticles):
            _adopt(mixture, arrays)
        else:
            mixture.restore(_named(arrays, mixture.arrays.dim))


def _named(arrays: dict[str, Array], dim: int) -> dict[str, Array]:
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
    known = Known(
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
