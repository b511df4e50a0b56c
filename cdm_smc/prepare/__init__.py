"""Turns input rows into the steps that a model sees. No stage looks at a later row.

Read `stage.py` first, for the interface of a stage, and then `chain.py`, which puts the stages in this order:

1. `hold_hint.py` suggests `--hold` for a log that is written only when its value changes.
2. `timeline.py` inserts missing steps into gaps in time, gives steps their durations if the times are irregular, and
   maps steps back to rows and times.
3. `counter.py` turns a running total into its increase per step.
4. `regression.py` removes the effect of covariates.
5. `cycles.py` removes daily, weekly, yearly or given cycles. `cycle_tracker.py` learns one cycle, from the means in
   `cycle_bins.py` and with the statistics in `cycle_shapes.py`, and keeps it as in `shape.py`. `repeats.py` keeps a
   stuck value flat, and `period.py` parses the option `period`.
6. `downsample.py` filters and thins the steps, or `measure.py` applies a model's own measure. Both build on
   `windowed.py`.
7. `replay.py` has the filter go over past steps again with the right durations.

`state.py` saves a stage's attributes in checkpoints. `packed.py` keeps long histories compressed, and `rounding.py`
first drops the digits of theirs that lie far below the noise.
"""
