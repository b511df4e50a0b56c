"""Judging detectors: a baseline, scores, the comparison of filters, and the check of a model."""
