"""Reading checkpoints of format 1, which hold the first release's arrays as they lay in memory.

A declared model's arrays only need their names. That release's `auto` had another kind of noise, a choice of eight
*backgrounds*. Its regime, level and rate carry over, and the noise is learnt from values drawn from its backgrounds.
"""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from cdm_smc.arrays import Array
from cdm_smc.detection.engines import Engine, Sampled
from cdm_smc.filters.adaptive_mixture import AdaptiveMixture, Known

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


def extra(stored: dict[str, Any]) -> dict[str, Any]:
    pending = [record | {"revises": None} for record in stored.get("pending", ())]
    return stored | ({"pending": pending} if pending else {})


def restore(engine: Engine, arrays: dict[str, Array]) -> None:
    if isinstance(engine, Sampled):
        x = arrays["x"].reshape(engine.count, engine.process.width) if "x" in arrays else None
        engine.restore(arrays | ({} if x is None else engine.process.quantities(x)))
    elif isinstance(engine.mixture, AdaptiveMixture):
        _adopt(engine.mixture, arrays)
    else:
        engine.restore(_named(arrays, engine.mixture.plan.dim))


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


def _adopt(mixture: AdaptiveMixture, arrays: dict[str, Array]) -> None:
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
    swings = lfilter([fresh], [1, -rho], draws[0])
    path = unit * ((swings.cumsum() if summed else swings) + wander * draws[1].cumsum())
    past = path - path[-1] + known.level + known.departure + known.rate * np.arange(1 - _DRAWN, 1)
    return mixture.adopt(past + unit * white * draws[2], steps, known)
