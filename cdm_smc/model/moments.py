"""Means and variances of θ, ν and γ by name, for the `Moments` collector of `particles`."""

from typing import Any

import numpy as np

from cdm_smc.model.sampler import REGIME, StateSampler
from cdm_smc.support.arrays import Array


def phi_columns(process: StateSampler) -> dict[str, int]:
    """Where ν and γ of each moving parameter stand in a particle."""
    moving = [(label, p) for label, p in zip(process.labels, process.tracked, strict=True) if p.name in process.moving]
    return {f"{label}_{name}": getattr(p, name) for label, p in moving for name in ("rate", "noise")}


def columns_of(process: StateSampler) -> dict[str, int]:
    return {label: p.theta for label, p in zip(process.labels, process.tracked, strict=True)} | phi_columns(process)


class _Named(dict[Any, Any]):
    """By name; and as `particles` itself has them, by the number of a particle's column."""

    def __init__(self, numbers: Array, columns: dict[str, int]) -> None:
        super().__init__({name: float(numbers[column]) for name, column in columns.items()})
        self._numbers = numbers

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key) if isinstance(key, str) else self._numbers[key]


def named_moments(process: StateSampler, weights: Array, x: Array) -> dict[str, Any]:
    """`mean` and `var`, and under `regimes` the same within each regime, with its `probability`."""

    def within(own: Array) -> dict[str, Any]:
        shares = own / own.sum() if own.any() else np.full(len(own), np.nan)
        mean = shares @ x
        return {"mean": _Named(mean, columns_of(process)), "var": _Named(shares @ (x - mean) ** 2, columns_of(process))}

    parts = {
        regime.name: weights * (x[:, REGIME] == i) for i, regime in enumerate(process.regimes) if not regime.passing
    }
    return within(weights) | {
        "regimes": {name: within(own) | {"probability": own.sum()} for name, own in parts.items()}
    }
