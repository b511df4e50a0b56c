"""Compiled code: the steps of the `marginal` filter, and the table in which all filters present their particles.

`linear/` serves declared models and `adaptive/` those that learn their noise. Each has a `translation` from the
declaration to arrays, a `step` on those arrays, and `particles`, which is how Python holds the two.
"""
