"""Wrappers as users write them."""

import gymnasium


class Repeating(gymnasium.Wrapper):
    """Takes each action twice, and sums the rewards."""

    def step(self, action):
        first_reward = self.env.step(action)[1]
        observation, reward, *rest = self.env.step(action)
        return observation, first_reward + reward, *rest
