"""Rows to steps: the causal stages between the input and the model. `stage.py` has the shape that they share."""
