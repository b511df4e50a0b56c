"""The counters that every compiled step keeps in `State.clock`."""

#: The number of steps taken, the number of live particles, and whether an alarm was raised at the last step.
TIME, COUNT, ALARMED = range(3)
