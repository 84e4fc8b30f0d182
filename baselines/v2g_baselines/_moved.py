"""Where the names that stored files can hold have gone. See `v2g_env._support.moved`. Add here; never remove."""

MOVES = {
    "auditing": "incentives.audit",
    "estimates": "sweeps.estimates",
    "mechanisms": "incentives.mechanisms",
    "miqp": "solvers.miqp",
    "payments": "incentives.payments",
    "policies:Admm": "policies.planners:Admm",
    "policies:Mpc": "policies.planners:Mpc",
    "policies:Oracle": "policies.planners:Oracle",
    "policies:make_policy": "policies.catalogue:make_policy",
    "problem": "solvers.problem",
    "reporting": "incentives.driver_env",
    "reporting_game": "incentives.drivers_game",
    "rules": "policies.rules",
    "shaping:ShapeReward": "shaping.wrappers:ShapeReward",
    "shaping:ShapeVectorReward": "shaping.wrappers:ShapeVectorReward",
    "shaping:_ByPotential": "shaping.wrappers:_ByPotential",
    "shaping:_ByVcg": "shaping.wrappers:_ByVcg",
    "solution": "solvers.solution",
    "solvers:solve": "solvers.methods:solve",
    "sweep": "sweeps.sweep",
}
