"""A station is a site with defaults, so little code may ask which of the two a day is."""

import ast

import pytest

from test_layers import FILES

# The modules and folders that may ask, and why.
EXEMPT = {
    "v2g_env.model": "the model",
    "v2g_env.envs.batch": "kernels and observations: it holds the arrays that a site adds to both",
    "v2g_env.dispatch.batch": "kernels and observations: the same, for V2GDispatch-v0",
    "v2g_env.dispatch.pace.batch": "kernels and observations: V2GDispatch-v1 holds a site for every day",
    "v2g_env.envs.resuming": "kernels: it replays a state's past on the stepping kernel",
    "v2g_env.envs.site_batch": "observations",
    "v2g_env.envs.site_observation": "observations",
    "v2g_env.envs.parsing": "observations",
    "v2g_env.render": "rendering",
    "v2g_baselines.solvers.problem": "routing: it builds what `search` chooses by",
    "v2g_baselines.solvers.search": "routing",
    "v2g_baselines.solvers.replanning": "routing: it chooses the compiled tree for a small station",
}
# How often each other module asks. Give a station neutral values, as `site_of` and `site_part` do, before adding one.
MAY_ASK = {
    # To refuse a site.
    "v2g_baselines.solvers.methods": 1,  # ADMM, for a day
    "v2g_baselines.policies.planners": 1,  # ADMM, for an observation in a user's own loop
    "v2g_training.agent.policy": 1,  # an agent that was trained at stations
    "v2g_training.learning.refining": 1,  # It needs a proved regret of every step.
    # To choose between V2GStation-v0 and V2GSite-v0. Layouts and default agents follow from the id.
    "v2g_env.playing.interfaces": 1,
    "v2g_env.envs.parallel": 1,
    # To give a station a smaller program, or a faster search.
    "v2g_baselines.solvers.miqp.program": 1,
    "v2g_baselines.incentives.replies": 1,
    "v2g_training.learning.variations": 1,  # Each kind of day has its own values to vary.
    "v2g_training.evaluation.measures": 1,  # Only a site has a bill to show.
}
TELLING_NAMES = {"site_fields", "refuse_site", "SiteRefusedError", "holds_a_station", "is_a_flow", "marked_layout"}


def asks(node):
    """Whether a node uses a name that tells a site, reads a `site` that may be None, or compares what follows one."""
    match node:
        case ast.Name(id=name, ctx=ast.Load()):
            return name in TELLING_NAMES
        case ast.Attribute(attr=name, ctx=ast.Load()):
            return name in {*TELLING_NAMES, "site"}
        case ast.Compare(left=left, comparators=others):
            return any(map(follows_the_kind_of_day, [left, *others]))
    return False


def follows_the_kind_of_day(node):
    match node:
        case ast.Attribute(attr="format") | ast.Call(func=ast.Name(id="usual_env_id")):
            return True
    return False


def count_questions(source, site_is_a_time_zone=False):
    questions = [node for node in ast.walk(ast.parse(source)) if asks(node)]
    return sum(not (site_is_a_time_zone and getattr(node, "attr", None) == "site") for node in questions)


def is_within(module, name):
    return f"{module}.".startswith(f"{name}.")


@pytest.fixture(scope="module")
def questions():
    """By module, for those that ask. To the readers of files, `site` is the time zone of the place."""
    counts = {
        module: count_questions(path.read_text(encoding="utf-8"), is_within(module, "v2g_env.io"))
        for module, path in FILES.items()
    }
    return {module: count for module, count in counts.items() if count}


def test_only_the_listed_modules_ask_whether_a_day_is_a_site(questions):
    found = {module: n for module, n in questions.items() if not any(is_within(module, name) for name in EXEMPT)}
    assert found == MAY_ASK
    assert sum(found.values()) <= 10


@pytest.mark.parametrize("name", EXEMPT)
def test_each_exemption_is_needed(name, questions):
    assert any(is_within(module, name) for module in questions)


@pytest.mark.parametrize(
    ("source", "count"),
    [
        ("a if site_fields(day) else b", 1),
        ("any(map(site_fields, days))", 1),
        ("table.site_fields(day)", 1),
        ("refuse_site(day, who, fix)", 1),
        ("try: play()\nexcept SiteRefusedError: pass", 1),
        ("batch.holds_a_station(row) or is_a_flow(day)", 2),
        ("marked_layout(observation)", 1),
        ("known.site is None", 1),
        ("site = known.site", 1),
        ("1 < day.format", 1),
        ("usual_env_id(day) == SITE", 1),
        ("site_of(day).cars, site_part(known).sun_kw, Setting(usual_env_id(day), size)", 0),
        ("from v2g_env.model.site.table import site_fields", 0),
    ],
)
def test_every_way_of_asking_is_counted(source, count):
    assert count_questions(source) == count
