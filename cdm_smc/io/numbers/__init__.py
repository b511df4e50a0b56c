"""Reading cells as numbers, with their units and their codes for missing values."""
