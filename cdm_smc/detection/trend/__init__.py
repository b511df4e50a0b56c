"""What a series is doing, by the trend estimate of `auto`. The arithmetic is in `kernel/trend`.

`trend` keeps one series' summary and runs the filter on demand. `mixture` reads the posterior. `rows` gives the rows of
a result their estimates when they are first asked for.
"""
