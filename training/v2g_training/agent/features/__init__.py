"""What the attention network sees of each car: closed-form functions of the observation, with no solve.

It imports no other folder of this package.
"""
