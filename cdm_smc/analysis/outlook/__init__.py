"""When a series will reach a limit. `docs/auto.md` describes the model.

`question.py` has what is asked, and `answer.py` what is answered. `ask.py` leads from one to the other, by drawing
many futures and noting when each reaches the limit. The futures come from one of three places:

1. For `auto`, from the series' own past. `readings.py` puts that past into bins, `course.py` fits curves to them, and
   `futures.py` carries those curves on while their rates change. `prior.py` has the constants of both.
   `own_past.py` chooses between the long course and the present regime.
2. From earlier units, if there are any. `examples.py` smooths their paths, `matching.py` finds where on those paths
   the series stands, and `taught.py` corrects that by how it errs on the examples themselves.
3. For a declared model, from its own dynamics, in `declared.py`.
"""
