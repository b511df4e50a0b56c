"""Running a filter over a stream, step by step and in constant memory.

`base` is the interface. `compiled` implements it for the `marginal` filter and `sampled` for all others, and `choice`
picks between them. `collector` reads Z and alarms from a `particles.SMC`, by way of `particle_table`. `paths` smooths
with any loop, helped by `later_evidence`.
"""
