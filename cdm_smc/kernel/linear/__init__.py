"""The `marginal` filter's step for models with declared priors and linear dynamics. `layout` describes its memory."""
