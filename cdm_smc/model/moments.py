"""Means and variances of θ, ν and γ by name, for the `Moments` collector of `particles`."""

from typing import Any

import numpy as np

from cdm_smc.model.sampler import REGIME, StateSampler
from cdm_smc.support.arrays import Array


def phi_columns(process: StateSampler) -> dict[str, int]:
    """Return the columns of a particle that hold ν, γ and any further parameters of each moving parameter, by name."""
    moving = [(label, p) for label, p in zip(process.labels, process.tracked, strict=True) if p.name in process.moving]
    return {f"{label}_{name}": column for label, p in moving for name, column in p.phi.items()}


def columns_of(process: StateSampler) -> dict[str, int]:
    """Return the columns of a particle that hold θ, ν and γ, by name."""
    return {label: p.theta for label, p in zip(process.labels, process.tracked, strict=True)} | phi_columns(process)


class _Named(dict[Any, Any]):
    """Moments by name. They can also be indexed by a particle's column, as those of `particles` are."""

    def __init__(self, numbers: Array, columns: dict[str, int]) -> None:
        super().__init__({name: float(numbers[column]) for name, column in columns.items()})
        self._numbers = numbers

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key) if isinstance(key, str) else self._numbers[key]


def named_moments(process: StateSampler, weights: Array, x: Array) -> dict[str, Any]:
    """Return `mean` and `var`, and under `regimes` the same within each regime, with its `probability`."""
    columns = columns_of(process)

    def moments(weights: Array) -> dict[str, Any]:
        shares = weights / weights.sum() if weights.any() else np.full(len(weights), np.nan)
        mean = shares @ x
        return {"mean": _Named(mean, columns), "var": _Named(shares @ (x - mean) ** 2, columns)}

    by_regime = {}
    for index, regime in enumerate(process.regimes):
        if not regime.passing:
            inside = np.where(x[:, REGIME] == index, weights, 0.0)
            by_regime[regime.name] = moments(inside) | {"probability": inside.sum()}
    return moments(weights) | {"regimes": by_regime}
