"""Running a filter step by step, in constant memory."""
