"""Translating a model with an `Adaptive` observation for the compiled filter."""

import math

import numpy as np

from cdm_smc.errors import ModelError
from cdm_smc.filters.kernel import adaptive, layout
from cdm_smc.filters.kernel.lanes import WIDTH
from cdm_smc.filters.plan import Program, Slots, Track, assemble
from cdm_smc.model.adaptive import BACKGROUNDS
from cdm_smc.model.priors import Prior
from cdm_smc.model.process import Process

#: A prior of ν is cut into slices that span at most this factor, each a track with a Gaussian ν.
_SPAN = 4.6
#: The Gaussians are widened by this, so that they leave no dip between two slices.
_OVERLAP = 1.2
#: A trend slower than this many σ a step is announced when it shows, even if it ran from the first row.
_SLOWEST_AT_START = 0.01


def _student(dof: int) -> tuple[float, float]:
    """dof·scale² and the peak of the Student's t that fits standard normal values best."""
    spread = {7: 5.6, 15: 13.3}[dof]
    return spread, math.gamma((dof + 1) / 2) / math.gamma(dof / 2) / math.sqrt(spread * math.pi)


def _slices(prior: Prior) -> list[tuple[float, float, float]]:
    """The probability, mean and sd of each slice."""
    rates = prior.quantile((np.arange(4096) + 0.5) / 4096)
    if prior.known or prior.low <= 0 <= prior.high:
        return [(1.0, rates.mean(), rates.std())]
    sizes = np.log(np.abs(rates) / np.abs(rates).min())
    number = np.floor(sizes / sizes.max() * (math.ceil(sizes.max() / math.log(_SPAN)) - 1e-9))
    return [
        (np.mean(number == n), rates[number == n].mean(), _OVERLAP * rates[number == n].std())
        for n in np.unique(number)
    ]


def make_plan(process: Process) -> Program:
    if len(process.observations) > 1:
        raise ModelError("An Adaptive observation has one channel. Take each series alone.")
    flows, nobody = process.hazards[:, None] * process.matrix, np.zeros(len(process.regimes))
    entries: list[tuple[Track, tuple[float, ...]]] = []
    for k, regime in enumerate(process.regimes):
        mean, log_sigma = regime.dynamic("mean"), regime.dynamic("log_sigma")
        if regime.passing:
            (growth,), (variance,) = log_sigma.shift.strata(1)
            jump = math.sqrt(mean.shift.strata(1)[1][0])
            change = (np.nan, 0.0, jump, math.exp(growth), 0.5 / variance if variance else 0.0, growth >= 0)
            for source in np.flatnonzero(flows[:, k]):
                flow = flows[:, k] * (np.arange(len(flows)) == source)
                entries.append((Track(int(source), flow, every=1 if jump else 2, label=k), change))
            continue
        slices = _slices(mean.rate)
        for share, rate, sd in slices:
            steepest = 0 < abs(rate) == max(abs(other) for _, other, _ in slices)
            change = (rate, sd, 0.0, 1.0, 0.0, steepest)
            # A ramp shows after about rate^(-2/3) steps, and onsets a small part of that apart look alike.
            every = 2 ** int(max(math.log2(0.4 * abs(rate) ** (-2 / 3)), 0)) if rate else 1
            entries.append((Track(k, flows[:, k] * share, every=every), change))
            if not 0 < abs(rate) < _SLOWEST_AT_START:
                entries.append((Track(k, nobody, initial=process.initial[k] * share), change))
    # Tracks with the same parents stand together, so that those are gathered once.
    entries.sort(key=lambda entry: tuple(entry[0].flow > 0))
    tracks = [track for track, _ in entries]
    plan = assemble(
        tracks,
        process,
        WIDTH,
        family=layout.ADAPTIVE,
        shape=np.array([(*one, *_student(one.dof)) for one in BACKGROUNDS], dtype=float).T.copy(),
        fixed=np.array([change for _, change in entries], dtype=float),
        mean=adaptive.MEAN,
        dim=adaptive.DIM,
        states=[],
        reported=[adaptive.LEVEL, adaptive.SLOPE, layout.LOG_OF_EXTRA, -1],
    )
    slots = {"mean": Slots([adaptive.LEVEL], adaptive.SLOPE, adaptive.SLOPE), "log_sigma": Slots([], -1, -1)}
    return Program(plan, tracks, slots)
