"""The `marginal` filter's step for models with an `Adaptive` observation.

Their noise has the same variances under every hypothesis, so one Kalman filter, the *trunk*, serves them all: a change
only adds a known pattern to its errors. Each candidate *onset* carries that pattern, and the evidence for every kind
and size of change follows from it in closed form. An alarm makes the announced change the new trunk, and keeps the two
best other accounts of it as *rivals*, which count as changed.
"""
