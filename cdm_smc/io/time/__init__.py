"""Reading cells as times, and putting rows into the order of time."""
