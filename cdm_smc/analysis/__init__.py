"""What can be said of a series after detection, as plain data."""
