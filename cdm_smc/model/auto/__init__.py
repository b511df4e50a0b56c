"""The built-in model `auto`, and how it learns the noise of a series.

Begin with `model`, which declares the regimes, and `observation`, which has the constants of the noise. `history`
estimates that noise from the past values, with the help of the modules that it imports. `sampler` is the hidden process
for the sampling filters.
"""
