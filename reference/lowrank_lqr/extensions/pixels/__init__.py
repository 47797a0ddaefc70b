"""Control from plain frames: our front end, which turns frames into a state, and then a learner.

In the order that data meet them: `camera` reads an observation, `scene` is the environment behind
the front end, `training` keeps its episodes, and `front_end` chooses the state. `dither` is the
learner that keeps choosing; the ordinary agents run in `app.runs.pixels`. `verdict` judges either,
and `result` stores it. `hyperparameters` has the numbers that steer them.
"""
