"""From a filter to answers: Z, alarms, results, posteriors and checkpoints."""
