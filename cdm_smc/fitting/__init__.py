"""Chooses a model's priors, parameters and threshold from data. There are three separate entry points.

- `examples.py` has `fit_model`, which builds a model from series with marked regimes. `marks.py` checks the marks, and
  `drifts.py` estimates the rate and the noise of each regime.
- `learning.py` has `learn`, which samples parameters from unmarked data, on the likelihood in `likelihood.py`.
- `continuations.py` simulates how a quiet stretch might go on, for `thresholds.py`.
- `thresholds.py` has `calibrate_threshold`, which simulates to find the threshold for a rate of false alarms.
"""
