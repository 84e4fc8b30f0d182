"""The environments, and playing a policy in them. It imports `model`, `days` and `render`."""
