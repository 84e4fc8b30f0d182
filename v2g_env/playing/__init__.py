"""Playing anyone's policy through a day as it was trained, or refusing to.

It imports `model`, `days`, `envs`, `dispatch` and `policy`.
"""
