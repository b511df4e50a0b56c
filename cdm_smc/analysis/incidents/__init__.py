"""Incidents: the alarms of many series that belong together in time.

`moves.py` measures how far a series moved after an alarm, from any points of it. `recorder.py` supplies those points
from rows that come block by block, in bounded memory. `changes.py` joins each alarm with those that correct or end it,
`grouping.py` puts the changes together by their onsets, and `incident.py` ranks and words each group.
"""
