"""Measures how well detectors do. Each module stands alone.

- `scores.py` scores alarms and estimates against a known truth, as the paper does.
- `bocd.py` is the baseline that the paper compares with.
- `check.py` tests whether a model's alarms are calibrated on data simulated from it.
- `compare.py` runs several filters on one series, and measures their error and time.
"""
