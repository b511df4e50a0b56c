"""The counters that every compiled step keeps in `State.clock`."""

#: Steps taken, living particles, and whether an alarm was raised at the last step.
TIME, COUNT, ALARMED = range(3)
