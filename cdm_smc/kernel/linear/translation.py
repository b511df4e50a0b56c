"""Translating declared dynamics into linear operations for the compiled filter."""

from collections.abc import Sequence

import numpy as np

from cdm_smc.kernel.lanes import WIDTH
from cdm_smc.kernel.linear import layout, quadrature
from cdm_smc.kernel.linear.arrays import Operation, Slots, Track, Translation, assemble
from cdm_smc.model.continuous import Gaussian
from cdm_smc.model.discrete import Count
from cdm_smc.model.dynamics import Linear
from cdm_smc.model.observations import Observation
from cdm_smc.model.priors import Prior
from cdm_smc.model.regimes import Regime
from cdm_smc.model.sampler import StateSampler


def _shape(observation: Observation) -> tuple[float, ...]:
    if isinstance(observation, Count):
        return observation.shape
    assert isinstance(observation, Gaussian)
    return observation.tail, observation.log_constant, observation.inflation


def translate(process: StateSampler, particles: int | None) -> Translation:
    """Return a model's arrays. There is a track for each regime that it can start in, and for each it can enter."""
    slots = _assign_slots(process)
    needed = max(len(quadrature.dimensions(*_priors(process, r, first))) for r in process.regimes for first in (0, 1))
    # More particles buy a finer quadrature too, so that the filter converges.
    nodes = WIDTH * min(2 ** max(needed - 2, 0), 8) * min(2 ** max((particles or 0).bit_length() - 6, 0), 16)
    flows = process.hazards[:, None] * process.matrix
    tracks = [Track(k, np.zeros(len(flows)), initial=p) for k, p in enumerate(process.initial) if p > 0]
    tracks += [Track(k, flow) for k, flow in enumerate(flows.T) if flow.any()]
    for track in tracks:
        _add_operations(track, process, slots, nodes)
    parameters = list(process.observations[0].start)
    arrays = assemble(
        tracks,
        process,
        nodes,
        family=layout.COUNTS if process.observations[0].discrete else layout.AUTOREGRESSION,
        shape=np.array([_shape(observation) for observation in process.observations]),
        fixed=np.array([[prior.median for prior in o.start.values()] for o in process.observations]),
        mean=layout.EXTRA + 2 * process.order,
        dim=max([layout.ONSET_STATE, *(op.i for track in tracks for op in track.birth + track.step)]) + 1,
        scaled="log_sigma" in slots or "burst" in slots,
        states=[slots[name].history[0] if name in slots else -1 for name in parameters],
        reported=[i for s in slots.values() for i in (s.history[0], s.rate)],
    )
    return Translation(arrays, tracks, slots)


def _assign_slots(process: StateSampler) -> dict[str, Slots]:
    """Give each parameter its places in the state vector."""
    slots, free = {}, layout.ONSET_STATE + 1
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
        track.step.append(Operation(theta, source, dynamic.lags[0], gain, q=noise))
        track.step += [Operation(theta, history[j + 1], 1.0, a) for j, a in enumerate(dynamic.lags) if j]
        if rate != nu:
            track.step.append(Operation(rate, source, b=gain))
            track.step += [Operation(rate, history[j], 1.0, a - (j == 0)) for j, a in enumerate(dynamic.lags)]
