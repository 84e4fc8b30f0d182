"""Where the names that stored files can hold have gone. See `v2g_env._support.moved`. Add here; never remove."""

MOVES = {
    "batch": "envs.batch",
    "batch:State": "model.state:State",
    "costs": "model.costs",
    "drawing": "render.pictures",
    "episodes": "playing.rollout",
    "files": "_support.files",
    "io.days": "io.building.builder",
    "io.report": "io.tables.notes",
    "observation": "envs.observation",
    "observation:Observation": "envs.parsing:Observation",
    "observation:parse_observation": "envs.parsing:parse_observation",
    "paper_preset": "days.paper_preset",
    "parallel": "envs.parallel",
    "scenario": "model.scenario",
    "scenario_files": "days.scenario_files",
    "sources": "days.sources",
    "sources:split_by_date": "days.splits:split_by_date",
    "station": "envs.station",
    "vector": "envs.vector",
    "workplace_preset": "days.workplace_preset",
}
