"""The `marginal` filter's step for models with declared priors and linear dynamics.

Start with `layout`, which describes the arrays, and `step`. A step has three parts:

1. `population` adds a particle for each change that may begin now, by the `hazards`, and merges others to make room.
2. `operations` predicts each particle's Gaussians, with the algebra in `gaussians`.
3. `autoregression` or `counts` updates them on the value, by `laplace` where Kalman's update does not apply.
   For an observation that is written in Python, `density` does so by quadrature, and `own_density` calls it.

Before the first step, `translation`, `quadrature` and `arrays` build the arrays from the declared model.
"""
