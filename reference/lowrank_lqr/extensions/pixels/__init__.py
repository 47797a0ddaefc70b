"""Control from plain frames. docs/pixels.md follows the modules in the order that data meet them.

`observations`, `camera` and `smoothing` turn an observation into numbers. `directions`, `dynamics`
and `gain` make a controller of them, under the eye of `choice`. `learn` plays the episodes, and
`verdict` judges the result.
"""
