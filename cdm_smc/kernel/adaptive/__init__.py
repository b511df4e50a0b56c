"""The `marginal` filter's step for models with an `Adaptive` observation.

Their noise has the same variances whatever has changed. So one Kalman filter, the *baseline*, assumes no change, and a
change only adds a known *pattern* to its errors, as in the generalised likelihood ratio test. Each candidate *onset*
carries that pattern, and the evidence for every kind and size of change follows from it in closed form.

An alarm makes the announced change the new baseline. The two next most probable explanations are kept as
*alternatives*, which count as changed. The baseline and its alternatives are the *hypotheses*.

Read `layout` and `step` first. `kalman` filters a hypothesis, `onsets` keeps the candidates, `evidence` weighs them,
and `reset` follows an alarm.
"""
