"""What a user declares: priors, dynamics, observations, regimes, and the model that holds them."""
