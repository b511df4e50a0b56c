"""The built-in model `auto`, and how it learns the noise of a series."""
