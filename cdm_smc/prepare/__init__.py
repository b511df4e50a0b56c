"""Causal steps between the input and the model."""
