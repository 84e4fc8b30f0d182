"""The environments: one batch of stations, in its single, vector and multi-agent forms.

It imports `model`, `days` and `render`.
"""
