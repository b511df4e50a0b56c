"""Learning from data: priors from marked examples, and thresholds from simulation."""
