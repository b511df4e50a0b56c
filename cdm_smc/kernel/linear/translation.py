"""Translating declared dynamics into linear operations for the compiled filter."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from cdm_smc.kernel.lanes import WIDTH
from cdm_smc.kernel.linear import quadrature
from cdm_smc.kernel.linear.arrays import Operation, Slots, Track, assemble
from cdm_smc.kernel.linear.layout import ONSET_STATE, ModelArrays
from cdm_smc.model.dynamics import Linear
from cdm_smc.model.priors import Prior
from cdm_smc.model.regimes import Regime
from cdm_smc.model.sampler import StateSampler


@lru_cache(maxsize=32)
def translate(process: StateSampler, particles: int) -> tuple[ModelArrays, list[Track], dict[str, Slots]]:
    """Return a model's arrays, and the tracks and slots by which their nodes are read as particles of the model.

    There is a track for each regime that the model can start in, and for each that it can enter.
    """
    slots = _assign_slots(process)
    needed = max(len(quadrature.dimensions(*_priors(process, r, first))) for r in process.regimes for first in (0, 1))
    # More particles buy a finer quadrature too, so that the filter converges.
    nodes = WIDTH * min(2 ** max(needed - 2, 0), 8) * min(2 ** max(particles.bit_length() - 6, 0), 16)
    flows = process.hazards[:, None] * process.matrix
    tracks = [Track(k, np.zeros(len(flows)), initial=p) for k, p in enumerate(process.initial) if p > 0]
    tracks += [Track(k, flow) for k, flow in enumerate(flows.T) if flow.any()]
    for track in tracks:
        _add_operations(track, process, slots, nodes)
    return assemble(process, tracks, slots, nodes), tracks, slots


def _assign_slots(process: StateSampler) -> dict[str, Slots]:
    """Give each parameter its places in the state vector."""
    slots, free = {}, ONSET_STATE + 1
    for name in process.names:
        dynamics = _dynamics(process.regimes, name)
        depth = max(dynamic.depth for dynamic in dynamics)
        history = list(range(free, free + (1 if depth == 1 else depth + 1)))
        free += len(history)
        nu = rate = -1
        if not all(dynamic.rate.zero for dynamic in dynamics):
            nu = rate = free
            free += 1
        if not all(dynamic.lags == (1.0,) and dynamic.gain == 1 for dynamic in dynamics):
            rate = free
            free += 1
        slots[name] = Slots(history, nu, rate)
    return slots


def _dynamics(regimes: Sequence[Regime], name: str) -> list[Linear]:
    return [dynamic for regime in regimes if isinstance(dynamic := regime.dynamic(name), Linear)]


def _priors(process: StateSampler, regime: Regime, first: float, channel: int = 0) -> tuple[list[Prior], list[Prior]]:
    """Return the priors that enter linearly (each parameter's ν, and the start or shift of θ), and those of γ."""
    start, dynamics = (process.observations[channel].start, {name: regime.dynamic(name) for name in process.names})
    linear = [prior for name, d in dynamics.items() for prior in (d.rate, start[name] if first else d.shift)]
    return linear, [dynamic.noise for dynamic in dynamics.values()]


def _add_operations(track: Track, process: StateSampler, slots: dict[str, Slots], nodes: int) -> None:
    """Give a track its quadrature, and the operations for θ_t = Σ_j a_j·θ_{t-j} + gain·ν + γ·ω."""
    regime, channels = process.regimes[track.regime], range(len(process.observations))
    grids = [quadrature.grid(*_priors(process, regime, track.initial, channel), nodes) for channel in channels]
    track.weights = np.array([grid.weights for grid in grids])
    track.cells = grids[0].cells
    for p, (name, (history, nu, rate)) in enumerate(slots.items()):
        (dynamic,), theta = _dynamics([regime], name), history[0]
        drawn, shift = (np.stack([grid.linear[2 * p + k] for grid in grids], axis=1) for k in (0, 1))
        if nu >= 0:
            track.birth.append(Operation(nu, nu, c=drawn[0], q=drawn[1]))
        if track.initial or not dynamic.shift.zero:
            # The lags move with θ, so they are held as differences from it meanwhile.
            track.birth += [Operation(lag, theta, 1.0, -1.0) for lag in history[1:]]
            track.birth.append(Operation(theta, theta, 1.0, c=shift[0], q=shift[1]))
            track.birth += [Operation(lag, theta, 1.0, 1.0) for lag in history[1:]]
        if name not in process.moving:
            continue
        source, gain = (nu, dynamic.gain) if nu >= 0 else (theta, 0.0)
        noise = np.array([grid.variances[p] for grid in grids])
        track.step += [Operation(history[j], history[j - 1], b=1.0) for j in range(len(history) - 1, 0, -1)]
        track.step.append(Operation(theta, source, dynamic.lags[0], gain, q=noise, timed=dynamic.follows_time()))
        track.step += [Operation(theta, history[j + 1], 1.0, a) for j, a in enumerate(dynamic.lags) if j]
        if rate != nu:
            track.step.append(Operation(rate, source, b=gain))
            track.step += [Operation(rate, history[j], 1.0, a - (j == 0)) for j, a in enumerate(dynamic.lags)]
