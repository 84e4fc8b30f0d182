"""Where the names that stored files can hold have gone. See `v2g_env._support.moved`. Add here; never remove."""

MOVES = {
    "attention_policy": "agent.policy",
    "comparison": "evaluation.comparison",
    "network": "agent.network",
    "trained": "agent.weights",
    "training": "learning.loop",
    "vec_env": "learning.reinforcement.vec_env",
}
