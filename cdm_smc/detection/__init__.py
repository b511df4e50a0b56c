"""Detection on one series: from rows to alarms.

Start with `series.py`. Its `SeriesDetector` is the one class that does this, and everything else here is a part of it:

- `settings.py` has its options, and `stages.py` chooses the stages that turn rows into evenly spaced steps.
- `loops/` runs a filter over the steps, until the odds of a change pass the threshold.
- `interpreters/` turns the filter's alarms into those for the user. For `auto` it uses the estimate in `trend/`.
- `alarms/` has the `Alarm` itself, the rule that raises one, and the choice of those that matter to the user.
- `positions.py` leads steps back to rows and times, and `trace.py` has what comes out for each row.
"""
