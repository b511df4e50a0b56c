"""What a user declares, in plain NumPy. Read it in this order.

1. The parts: `priors` of single numbers, `dynamics` that move a parameter, `regimes` with their `hazards`, and
   `observations`, of which `continuous` and `discrete` hold the built-in ones. `trial_calls` tries out a user's.
2. `base` has `ChangeDynamicModel`, which holds the parts.
3. `sampler` draws a model's hidden process as particles. `simulation` makes series with it, `laws` presents it as the
   distributions that `particles` expects, and `inputs` is what both get from outside the model.
4. `description` turns a model into JSON.
5. `auto/` is the built-in model, and `loading/` finds a model by its name or reads it from a file. Both build on the
   modules here, which import neither.
6. `backports` and `particles_repairs` add to `particles` what it lacks.
"""
