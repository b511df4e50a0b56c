"""Choosing the interpreter for a model."""

from cdm_smc.detection.interpreters.base import Interpreter
from cdm_smc.detection.interpreters.particles import ParticleInterpreter
from cdm_smc.detection.interpreters.trend import TrendInterpreter
from cdm_smc.detection.loops.base import Loop
from cdm_smc.detection.settings import Settings


def interpreter_for(loop: Loop, settings: Settings) -> Interpreter:
    return TrendInterpreter(loop, settings) if loop.process.estimated else ParticleInterpreter(loop, settings)
