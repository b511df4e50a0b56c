"""The trend estimate: the level, slope and regime of a series, apart from whether they call for an alarm.

`summary` keeps the past in bounded memory: the latest values as they came, and the older ones as means of ever longer
blocks. `model` states the priors. `step` is a Gaussian-sum filter for that model, and `fit` runs it over a summary,
from the oldest block to the latest value. `docs/auto.md` has the equations.
"""
