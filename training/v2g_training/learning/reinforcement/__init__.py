"""Learning from reward with Stable-Baselines3: its adapters, and the learner. It imports `agent` and `recipe`."""
