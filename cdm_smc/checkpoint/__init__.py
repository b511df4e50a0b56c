"""Saving detectors to a file and loading them, in every format that was ever released."""
