"""The trend estimate of `auto`, as Python holds it. The arithmetic is in `kernel/trend`.

`summary` keeps one series' past and runs the filter on demand. `mixture` reads the posterior. `rows` gives the rows of
a result their estimates when they are first asked for.
"""
