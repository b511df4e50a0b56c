"""The functions with which checkpoints store a model and build it again."""

from cdm_smc.model.description import describe, own_code
from cdm_smc.model.loading.files import build, upgraded

__all__ = ["build", "describe", "own_code", "upgraded"]
