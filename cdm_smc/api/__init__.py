"""The public classes and functions for detection. They are thin, and call down into the other folders."""
