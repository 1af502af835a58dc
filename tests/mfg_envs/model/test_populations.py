import re

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pettingzoo.test import parallel_api_test
from scipy import sparse

import agents
import mfg_envs
from agents import GFP, OMD, RE, Nash, QPiRE, plots
from mfg_envs import (
    Affine,
    Game,
    MeanFieldEnv,
    Population,
    Successors,
    make_game,
    multi_population_game,
)
from tests import oracle
from tests.made_games import (
    game_of,
    padded,
    random_policy,
    two_populations,
    varied_definition,
    with_one_more_row,
)
from tests.support import CONCEPTS, COUPLINGS, concept_of, wider_game


def pair(seed=0, coupling="state", **options):
    populations, stacked = two_populations(seed, coupling, **options)
    return game_of(populations, stacked), oracle.plain_game(**stacked)


def test_predator_prey_has_the_reference_values():
    game, expected = make_game("predator_prey"), wider_game("predator_prey")
    found = agents.by_population(game, policy := mfg_envs.uniform_policy(game)).values()
    assert_allclose([its.value for its in found], expected["values"], atol=1e-9, rtol=0)
    assert_allclose(
        [its.value + its.exploitability for its in found],
        expected["best_response_values"],
        atol=1e-9,
        rtol=0,
    )
    assert 3 * agents.exploitability(game, policy) == pytest.approx(
        expected["summed_exploitability"], abs=1e-9
    )


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_one_population_is_the_plain_game(coupling):
    its = varied_definition(0, coupling)
    functions = {k: lambda t, mu, k=k: its[k](t, mu["all"]) for k in ("transition", "reward")}
    one = Population(its["initial"], 3, **functions, share=7, legal=its["legal"])
    game = multi_population_game(4, {"all": one}, discount=0.9, coupling=coupling)
    found, expected = (agents.solve(each, RE(1.0)) for each in (game, Game(**its)))
    assert_allclose(game.split(found)["all"], expected.policy, atol=1e-8)
    ours, plain = (
        agents.finite_exploitability(each, expected.policy, 3) for each in (game, Game(**its))
    )
    assert (ours.lower, ours.upper) == pytest.approx((plain.lower, plain.upper))


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, None) for name in CONCEPTS),
        ("QPiRE", GFP(0.8)),
        ("RE", OMD(None)),
        ("RE", agents.Continuation()),
    ],
)
def test_each_concept_and_method_reaches_the_stacked_games_equilibrium(name, method, coupling):
    game, plain = pair(1, coupling)
    found = agents.solve(game, concept_of(name), method)
    assert oracle.residual(plain, found.policy, name, 1.0) <= 1.01e-8
    each = found.populations.values()
    assert sum(its["share"] * its["value"] for its in each) == pytest.approx(
        oracle.value(plain, found.policy)
    )


@pytest.mark.parametrize("schedule", ["sequential", "parallel"])
def test_receding_windows_keep_the_shares(schedule):
    game = pair(2, horizon=4)[0]
    found = agents.solve_receding(game, QPiRE(1.0), lookahead=2, schedule=schedule)
    for t, window in enumerate(found.windows):
        assert oracle.residual(game.window(t, 2, found.flow[t]), window.policy, "QPiRE", 1.0) < 1e-7
    assert sum(
        its["share"] * its["exploitability"] for its in found.populations.values()
    ) == pytest.approx(found.exploitability)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_split_and_join_are_each_others_reverse(coupling):
    game = pair(0, coupling)[0]
    flow = mfg_envs.induced_flow(game, policy := random_policy(game, 0))
    assert {k: v.shape for k, v in game.split(policy).items()} == {
        "prey": (3, 2, 3),
        "hunters": (3, 2, 2),
    }
    assert_allclose(game.split(flow)["hunters"].reshape(3, -1).sum(axis=1), 1)
    for whole in (policy, flow, game.initial):
        assert_allclose(game.join(game.split(whole)), whole)
    assert agents.value(game, game.split(policy), game.split(flow)) == pytest.approx(
        agents.value(game, policy)
    )


MOVES = np.array([[[1, 0], [0.3, 0.7]], [[0.5, 0.5], [0, 1]]])
SWAY = np.zeros((2, 2, 2, 3))
SWAY[0, 1, :, 2] = [0.2, -0.2]
ENVY, PAY = np.arange(12.0).reshape(2, 2, 3) / 9, np.array([[0.0, 1], [2, 0]])
BOTH = np.tile([0, 1], (2, 2, 1))
compiled_moves = numba.njit(lambda t, mu: MOVES + SWAY[:, :, :, 2] * mu["b"][2])


def swayed(t, mu):
    return MOVES + SWAY @ mu["b"]


@pytest.mark.parametrize("others_moves", [np.eye(3)[:, None], sparse.eye_array(3)])
@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (MOVES, lambda t, mu: MOVES),
        (
            [sparse.csr_array(each.reshape(4, 2)) for each in (MOVES, MOVES[::-1], MOVES)],
            lambda t, mu: MOVES[:: (-1) ** t],
        ),
        (Successors(BOTH, MOVES), lambda t, mu: MOVES),
        (Affine(MOVES, {"b": SWAY}), swayed),
        (Successors(BOTH, swayed), swayed),
        (lambda t, mu: sparse.csr_array(swayed(t, mu).reshape(4, 2)), swayed),
        (compiled_moves, swayed),
    ],
)
def test_every_form_of_table_means_what_its_function_does(given, meant, others_moves):
    def game(transition, reward):
        others = Population(
            [0.2, 0.3, 0.5], 1, others_moves, lambda t, mu: mu["a"][:1] * np.ones((3, 1)), share=3
        )
        return multi_population_game(
            3, {"b": others, "a": Population([0.6, 0.4], 2, transition, reward)}
        )

    by_data = game(given, Affine(PAY, {"b": ENVY}, crowding=0.5))
    by_hand = game(meant, lambda t, mu: PAY + ENVY @ mu["b"] - 0.5 * np.log(mu["a"])[:, None])
    policy = random_policy(by_hand, 0)
    assert agents.exploitability(by_data, policy) == pytest.approx(
        oracle.exploitability(by_hand, policy)
    )


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_fixed_sizes_agree_with_the_joint_chain(coupling):
    populations, stacked = two_populations(3, coupling, horizon=2)
    populations["prey"]["terminal_reward"] = lambda mu: mu["hunters"] - mu["prey"]
    populations["hunters"]["terminal_reward"] = [1, 0]
    game, policy = game_of(populations, stacked), random_policy(pair(3, coupling, horizon=2)[0], 0)
    plain = padded(stacked, lambda mu: np.append(4 * mu[2:] - mu[:2] / 0.75, [1, 0]))
    sizes, whole = {"prey": 1, "hunters": 2}, with_one_more_row(policy)
    prey, hunter = (
        (plain.initial * [1, 1, 0, 0] / 0.75, 0.75),
        (plain.initial * [0, 0, 1, 1] / 0.25, 0.125),
    )
    exact = agents.finite_exploitability(game, policy, sizes, "exact")
    sampled = [
        agents.finite_exploitability(game, policy, sizes, m, episodes=600)
        for m in ("monte_carlo", "pettingzoo")
    ]
    for name, order in (("prey", [prey, hunter, hunter]), ("hunters", [hunter, hunter, prey])):
        found, value = exact.by_population[name], oracle.brute_force(plain, whole, order, whole)
        best = [
            oracle.brute_force(plain, whole, order, own)
            for own in (with_one_more_row(found.deviation), None)
        ]
        assert (found.value, found.lower, found.upper) == pytest.approx(
            (value, *np.subtract(best, value))
        )
        for trajectories in (False, True):
            options = {
                "episodes": 20_000,
                "seed": 0,
                "trajectories": trajectories,
                "population": name,
            }
            runs = mfg_envs.simulate(game, policy, sizes, **options)
            assert (runs.tagged_returns.mean(), runs.returns.mean()) == pytest.approx(
                (value, exact.value), abs=0.06
            )
        for each in sampled:
            its = each.by_population[name]
            gain = oracle.brute_force(plain, whole, order, with_one_more_row(its.deviation)) - value
            assert abs(its.lower - gain) < 2 * (its.interval[1] - its.lower) + 1e-9


def test_pettingzoos_agents_are_named_and_sized_by_population():
    game = pair()[0]
    parallel_api_test(mfg_envs.parallel_env(game, 5, illegal="replace"))
    crowd, act = (
        mfg_envs.parallel_env(game, 4),
        mfg_envs.Actor(game, random_policy(game, 0), seed=0),
    )
    assert crowd.possible_agents == ["prey_0", "prey_1", "prey_2", "hunters_0"]
    assert [crowd.action_space(name).n for name in ("prey_2", "hunters_0")] == [3, 2]
    seen, infos = crowd.reset(seed=0)
    while crowd.agents:
        assert_allclose(
            game.split(crowd.state())["hunters"], np.eye(2)[infos["hunters_0"]["state"]]
        )
        seen, _, _, _, infos = crowd.step(act(seen))
    assert mfg_envs.parallel_env(game, 2).possible_agents == ["prey_0", "hunters_0"]


def test_an_environment_fixed_to_a_population_pays_its_value():
    game = pair()[0]
    flow = mfg_envs.induced_flow(game, policy := random_policy(game, 0))
    env = MeanFieldEnv(game, flow, population="hunters")
    assert (env.observation_space.shape, env.action_space.n) == ((4 + 2,), 2)
    act, total, envs = (
        mfg_envs.Actor(game, policy, seed=0, population="hunters"),
        0.0,
        env.vectorized(50_000),
    )
    seen = envs.reset(seed=0)[0]
    for t in range(3):
        seen, rewards, *_ = envs.step(act(seen))
        total += 0.9**t * rewards.mean()
    assert total == pytest.approx(agents.by_population(game, policy)["hunters"].value, abs=0.03)
    x = env.reset(seed=0)[1]["state"]
    assert env.step(1)[1] == pytest.approx(pair()[1].reward(0, flow[0])[2 + x, 1])


@pytest.mark.parametrize(
    ("agent", "method"),
    [
        (agents.SoftQLearning(steps=50_000), GFP(0.5)),
        ({"prey": agents.SoftQLearning(steps=30_000), "hunters": agents.ExactAgent()}, GFP(0.5)),
        (
            {
                "prey": agents.ExactAgent(),
                "hunters": agents.PPOAgent(steps=8192, first_steps=200_000, n_envs=128),
            },
            GFP(0.5),
        ),
        ({"prey": agents.MunchausenAgent(updates=16), "hunters": agents.QLearning()}, None),
    ],
)
def test_one_learner_or_one_for_each_population_learns(agent, method):
    game, plain = pair(1)
    run = agents.solve(game, RE(1.0), method, agent=agent, max_env_steps=300_000, seed=0)
    assert oracle.gap(plain, run.policy, "RE", 1.0) < 0.02 * run.uniform_gap
    if method is None:
        own = agents.policy_from_model(game, agent["prey"].model, population="prey")
        assert_allclose(own, game.split(run)["prey"], atol=1e-6)
        model = agents.distill(game, run, population="hunters", net_arch=[32, 32])
        assert_allclose(
            agents.policy_from_model(game, model, population="hunters"),
            game.split(run)["hunters"],
            atol=0.05,
        )


def test_results_show_the_populations_by_name(mfg):
    run = mfg(
        "solve predator_prey -p size=2 -p horizon=3 "
        "--agent rock=tabular,paper=exact,scissors=exact --max-env-steps 1e4 --out a.npz"
    )
    assert re.search(r"exploitability_by_population +{rock: .*, scissors: ", run.out)
    loaded = agents.Solution.load("a.npz")
    assert list(loaded.populations) == ["rock", "paper", "scissors"]
    assert [text.get_text() for text in plots.plot_crowd(loaded).get_xticklabels()] == list(
        loaded.populations
    )
    assert_allclose(
        plots.plot_crowd(loaded, step=0, population="paper").images[0].get_array(), [[0, 1], [0, 0]]
    )
    assert mfg("plot a.npz").code == 0
    assert re.search(r"\nscissors +2 ", mfg("validate a.npz --agents 6").out)
    row = agents.sweep(
        "predator_prey", parameters={"horizon": 2}, populations=30, out="out", workers=1
    )[0]
    assert (row["n_agents[paper]"], row["error"]) == (10, None)
    assert np.mean([row[f"value[{name}]"] for name in loaded.populations]) == pytest.approx(
        row["value"]
    )


def changed(**changes):
    populations, stacked = two_populations(0)
    populations["hunters"] |= changes
    return game_of(populations, stacked)


def bad_at_step_two(t, mu):
    return np.where([[[0], [0]], [[0], [t == 2]]], 0.7, 0.5) * np.ones(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: changed(share=0), "population 'hunters': share must be .* above 0"),
        (lambda: changed(initial=[1, 1]), "population 'hunters': initial sums to 2"),
        (
            lambda: changed(reward=lambda t, mu: mu["pray"]),
            "Unknown population 'pray'. Did you mean 'prey'",
        ),
        (
            lambda: changed(reward=Affine(PAY, {"pray": ENVY})),
            "'hunters'.*'pray'. Did you mean 'prey'",
        ),
        (
            lambda: changed(reward=lambda t, mu: np.zeros((2, 3))),
            r"reward\(t=0, mu\) of population 'hunters' has shape",
        ),
        (
            lambda: changed(transition=Successors(BOTH + 1, MOVES)),
            "population 'hunters', state '0', action '0' holds 2",
        ),
        (
            lambda: MeanFieldEnv(changed(transition=bad_at_step_two)),
            r"t=2.* population 'hunters', state '1', action '1' sums to 1.4",
        ),
        (
            lambda: mfg_envs.parallel_env(changed(), 1),
            "too few .* population 'hunters' would be empty",
        ),
        (lambda: mfg_envs.parallel_env(changed(), {"prey": 3}), "nothing for population 'hunters'"),
        (
            lambda: mfg_envs.parallel_env(changed(), {"prey": 3, "hunters": 0}),
            "population 'hunters' must be",
        ),
        (
            lambda: agents.solve(
                changed(), Nash(), agent={"prey": agents.QLearning(), "hunter": None}
            ),
            "Did you mean 'hunters'",
        ),
        (
            lambda: agents.solve(
                changed(), Nash(), agent=dict.fromkeys(["prey", "hunters"], agents.PPOAgent())
            ),
            "the same agent",
        ),
        (lambda: MeanFieldEnv(changed(), population="hunter"), "Did you mean 'hunters'"),
        (
            lambda: MeanFieldEnv(changed(), np.full((3, 4), 0.25)),
            "t=0 gives population 'prey' the mass 0.5",
        ),
        (lambda: make_game("sis").split(np.zeros(2)), "has one population"),
    ],
)
def test_bad_input_names_the_population(call, message):
    with pytest.raises(ValueError, match=message):
        call()
