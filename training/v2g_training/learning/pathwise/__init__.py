"""Reinforcement learning by pathwise gradients of the day's cost. It imports `agent`, and the rest of `learning`."""
