"""Each cell of the docs' table of features: it works, or it is refused with its reason."""

import re

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import agents
import mfg_envs
from mfg_envs import Affine, CommonNoise, Game, Population, induced_flow, uniform_policy
from tests.support import CONCEPTS, ROOT, concept_of, cut_short

CONCEPT = agents.RE(1.0)
KINDS = {
    "finite horizon": {"horizon": 3},
    "common noise": {"horizon": 3, "common_noise": CommonNoise([0.5, 0.5], [[0.6, 0.4], [0, 1]])},
    "stationary": {"horizon": None},
}


def build(kind="finite horizon", several=False, coupling="state", **more):
    """Two places, of which the noise makes one or the other the better."""
    moves, pay = np.tile([[0.9, 0.1], [0.2, 0.8]], (2, 1, 1)), np.array([[1.5, 1], [0, -0.5]])
    reward = Affine(pay, crowding=0.3)
    if kind == "common noise":
        reward = {0: reward, 1: Affine(pay[::-1], crowding=0.3)}
    shared, own = (
        KINDS[kind] | {"discount": 0.7, "coupling": coupling},
        {"layout": [[0, 1]], **more},
    )
    if not several:
        return Game(
            initial=[0.3, 0.7], n_actions=2, transition=moves, reward=reward, **shared, **own
        )
    members = {
        name: Population([0.3, 0.7], 2, moves, reward, share, **own)
        for name, share in (("a", 1), ("b", 2))
    }
    return mfg_envs.multi_population_game(populations=members, **shared)


def near(policy, exact, share=0.25):
    return (
        abs(getattr(policy, "policy", policy) - exact.policy).mean()
        < share * abs(0.5 - exact.policy).mean()
    )


def concepts(game, exact, **_):
    for concept in (*map(concept_of, CONCEPTS), agents.QPiRE(1.0, stats.norm())):
        assert agents.distance(game, agents.solve(game, concept, tol=1e-7), concept) <= 1e-7


def methods(game, exact, **_):
    for method in (agents.GFP(0.5), agents.GFPI(), agents.OMD(None), agents.Continuation()):
        assert near(agents.solve(game, CONCEPT, method), exact, 1e-6)


def branches(game, exact, **_):
    assert near(agents.temperature_path(game, CONCEPT).policies[-1], exact, 1e-4)
    assert [near(each, exact, 1e-6) for each in agents.equilibria(game, CONCEPT, starts=2)] == [
        True
    ]


def lookahead(game, exact, **_):
    assert near(agents.solve_receding(game, CONCEPT, lookahead=3), exact, 1e-6)


def terminal(game, exact, again, **_):
    paid = agents.value(again(terminal_reward=[1, 1]), exact)
    assert paid == pytest.approx(exact.value + 0.7**3)


def coupling(game, exact, again, **_):
    assert near(agents.solve(again(coupling="state_action"), CONCEPT), exact, 1e-6)


def gymnasium_envs(game, exact, **_):
    act = mfg_envs.Actor(game, exact, seed=0)
    for make in (mfg_envs.MeanFieldEnv, mfg_envs.MeanFieldVectorEnv):
        env = make(game, exact, observe_mean_field=True, render_mode="ansi")
        seen, _, _, _, info = env.step(act(env.reset(seed=0)[0]))
        assert_allclose(
            np.ravel(seen)[-game.n_states :], exact.flow[info.get("row", 1)].ravel(), 1e-6
        )
        assert "t=1" in str(env.render())


def crowds(game, exact, **_):
    runs = mfg_envs.simulate(game, exact, 10**8, episodes=3, seed=0)
    assert_allclose(runs.flow, exact.flow[runs.rows], atol=1e-3)
    env = mfg_envs.parallel_env(game, 2000, **({} if game.horizon else {"start": exact}))
    infos = env.step(mfg_envs.Actor(game, exact, seed=0)(env.reset(seed=0)[0]))[-1]
    assert_allclose(env.state(), exact.flow[infos[env.agents[0]].get("row", 1)], atol=0.04)


def tabular(game, exact, **_):
    agent = agents.SoftQLearning(steps=20_000)
    agent = dict.fromkeys(game.populations, agent) or agent
    for method in (agents.GFP(0.3), agents.OMD(1.0)):
        assert near(agents.solve(game, CONCEPT, method, agent=agent, max_iter=5, seed=0), exact)


def deep(game, exact, **_):
    agent = agents.MunchausenAgent(
        steps=3000, updates=25, batch_size=64, net_arch=[16, 16], learning_rate=0.03
    )
    found = agents.solve(game, CONCEPT, agents.OMD(1.0), agent=agent, max_iter=6, seed=0)
    assert near(found, exact)
    assert near(agents.policy_from_model(game, agent.model), found, 1e-4)


def distillation(game, exact, **_):
    assert near(
        agents.policy_from_model(game, agents.distill(game, exact, net_arch=[16, 16])), exact
    )


def flow_agents(game, exact, **_):
    assert near(
        agents.solve(game, CONCEPT, agents.GFPI(), flow_agents=10**6, max_iter=5, seed=0),
        exact,
        0.05,
    )


def finite_checks(game, exact, **_):
    found = agents.validate(game, exact, [6, 10**6], episodes=40)
    assert found.gaps[1].lower == pytest.approx(exact.exploitability, abs=2e-3)
    assert found.distances[1].distance < 1e-4 < found.distances[0].distance
    assert found.flow_errors[1] < 0.005


def exact_chain(game, exact, **_):
    found, known = (
        agents.finite_exploitability(game, exact, 4, it) for it in ("exact", "independent")
    )
    assert found.lower == pytest.approx(known.lower)


def estimation(game, exact, **_):
    counts = 1e4 * exact.flow[:, :, None] * exact.policy
    assert agents.compare((game, counts), [agents.RE])[0]["temperature"] == pytest.approx(1, 1e-5)


def files(game, exact, **_):
    exact.save("exact.npz")
    loaded = agents.Solution.load("exact.npz")
    assert_array_equal(loaded.policy, exact.policy)
    assert (list(loaded.histories or ()), loaded.unrest) == (
        list(game.histories or ()),
        exact.unrest,
    )
    for most in (2, 4):
        resumed = agents.solve(game, CONCEPT, agents.GFP(), max_iter=most, checkpoint="run.npz")
    assert_array_equal(resumed.policy, agents.solve(game, CONCEPT, agents.GFP(), max_iter=4).policy)
    with pytest.raises(ValueError, match="another game"):
        agents.solve(
            build("common noise" if game.horizon is None else "stationary"),
            CONCEPT,
            agents.GFP(),
            checkpoint="run.npz",
        )


def sweeps(game, exact, **_):
    (row,) = agents.sweep(game, concepts=CONCEPT, out="sweep", workers=1)
    assert row["value"] == pytest.approx(exact.value)


def command_line(game, exact, mfg, arguments, **_):
    with open("mine.py", "w") as file:
        file.write(f"from {__name__} import build\ngame = build(*{arguments})\n")
    assert mfg("solve mine.py:game -c RE -o found.npz").code == 0
    assert near(agents.Solution.load("found.npz"), exact, 1e-6)
    assert mfg("validate found.npz --game mine.py:game --agents 4 --episodes 20").code == 0
    assert mfg("plot found.npz").code == 0


def pictures(game, exact, **_):
    ax = agents.plots.plot_flow(exact)
    drawn = [bar.get_height() for bar in ax.patches] or [line.get_ydata()[0] for line in ax.lines]
    assert drawn[0] == pytest.approx(exact.flow[0, 0] / game.rules.parts[0].share)
    assert agents.plots.plot_policy(exact).images
    assert agents.plots.plot_crowd(uniform_policy(game), game=game).images
    mfg_envs.save_gif(game, induced_flow(game, exact), "crowd.gif")
    pyplot.close("all")


TRIALS = {
    "the four concepts, with any noise law": concepts,
    "the default solver, `GFP`, `GFPI`, `OMD`, `Continuation`": methods,
    "`temperature_path`, `equilibria`": branches,
    "a lookahead": lookahead,
    "terminal rewards": terminal,
    "state-action coupling": coupling,
    "Gymnasium environments, with the mean field or without": gymnasium_envs,
    "PettingZoo, `simulate`": crowds,
    "tabular learners": tabular,
    "deep learners, `policy_from_model`": deep,
    "`distill`": distillation,
    "`flow_agents`": flow_agents,
    "`finite_exploitability`, `finite_distance`, `validate`": finite_checks,
    'the method `"exact"` of those': exact_chain,
    "`fit`, `compare`": estimation,
    "saved solutions, checkpoints": files,
    "sweeps": sweeps,
    "the command line": command_line,
    "plots, `save_gif`": pictures,
}


def cells():
    text = (ROOT / "docs/kinds.md").read_text("utf-8")
    table = re.search(r"^\| feature \|.*?\n\n", text, re.DOTALL | re.MULTILINE)[0].strip()
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in table.split("\n")
    )
    return [
        (row[0], kind, cell) for row in rows for kind, cell in zip(header[1:], row[1:], strict=True)
    ]


def test_the_table_has_every_feature_and_kind():
    assert [cell[:2] for cell in cells()] == [
        (feature, kind) for feature in TRIALS for kind in KINDS
    ]


@cut_short
@pytest.mark.parametrize("several", [False, True], ids=["one", "several"])
@pytest.mark.parametrize(
    ("feature", "kind", "cell"),
    cells(),
    ids=lambda it: getattr(TRIALS.get(it), "__name__", it[:12]),
)
def test_a_cell_is_true(feature, kind, cell, several, mfg):
    game = build(kind, several)
    given = {
        "mfg": mfg,
        "arguments": (kind, several),
        "again": lambda **more: build(kind, several, **more),
    }
    exact = agents.solve(game, CONCEPT, tol=1e-10)
    if cell == "yes":
        TRIALS[feature](game, exact, **given)
    else:
        with pytest.raises(ValueError, match=re.escape(cell.removeprefix("no: "))):
            TRIALS[feature](game, exact, **given)
