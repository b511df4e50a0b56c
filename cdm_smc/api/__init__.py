"""The public classes and functions for detection. They check what a user passes, and call down into the other folders.

`detector.py` takes one value at a time, and gives a `Step` for each. `detect.py` takes a whole series, and gives a
`Result`. `many.py` does that for many series. `views.py` makes the plain data that plots and reports take.
"""
