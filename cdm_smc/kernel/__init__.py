"""The compiled steps of the `marginal` filter and of the trend estimate, and everything that knows numba.

Read it in this order:

- `lanes` has the vector type that the arithmetic is written in, and `elementary` has `exp` and `log` on it.
- `table` is how every filter presents its particles, and `decision` reads an alarm from that table.
- `linear/` filters declared models, and `adaptive/` those that learn their noise, such as `auto`. In each, `layout`
  describes the arrays, `translation` fills them from the declaration, `step` advances them, and `particles` holds them
  for Python. Their base class is in `particles`, and `choice` picks between the two. It asks `density_shape` about
  a density that is written in Python.
- `inputs` has the layout of the rows that a step reads.
- `streams` and `workspace` step many series in one call.
- `trend/` is the trend estimate of `auto`.
- `compiler/` makes machine code of all this, or runs it as plain Python if it cannot.

A shape is given by its axes: [field, particle] is a matrix with a row for each field. Compiled code checks no bounds.
"""
