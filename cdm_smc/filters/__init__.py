"""The SMC algorithms, each a `particles` `FeynmanKac`, and the compiled kernel."""
