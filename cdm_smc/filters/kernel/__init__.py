"""Compiled code: the step of the `marginal` filter, and the summaries that all filters share."""
