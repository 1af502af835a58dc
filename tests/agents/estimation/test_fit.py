import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import agents
import mfg_envs
from agents import RE, IdentificationWarning, QPiRE, QStarRE, fit
from agents.estimation import branch
from agents.learners.checker import diagnostic_game
from mfg_envs import Game, Population, make_game, simulate
from tests import oracle
from tests.made_games import varied_definition
from tests.support import SMOOTH, wider_game

pytestmark = pytest.mark.filterwarnings("error::agents.IdentificationWarning")
STAY = np.ones((1, 2, 1))
DROP = stats.chi2.ppf(0.95, 1) / 2


def one_shot(advantage):
    """The first action pays `advantage(p)` more than the second, where `p` is its share."""
    return Game(1, [1], 2, STAY, lambda t, mu: [[advantage(mu[0, 0]), 0]], coupling="state_action")


def volunteers(n, cost=0.2):
    return one_shot(lambda p: 0.8 * (1 - p) ** (n - 1) - cost)


def binomial(first, second, share):
    return special.xlogy(first, share) + special.xlogy(second, 1 - share)


def expected_counts(solution, n_agents=1000):
    return (
        n_agents
        * solution.flow.reshape(*solution.policy.shape[:2], -1).sum(2)[..., None]
        * solution.policy
    )


def test_ochs_agrees_with_gambit():
    expected = wider_game("ochs")
    game = mfg_envs.multi_population_game(
        1,
        {
            "row": Population([1], 2, STAY, lambda t, mu: mu["column"] * [1.1141, 0.2785]),
            "column": Population([1], 2, STAY, lambda t, mu: 1.1141 * mu["row"][:, ::-1]),
        },
        coupling="state_action",
    )
    shares = dict(zip(game.populations, expected["first_action_shares"], strict=True))
    found = fit((game, {k: [[[128 * p, 128 * (1 - p)]]] for k, p in shares.items()}), QPiRE)
    assert found.temperature == pytest.approx(expected["temperature"], abs=1e-5)
    assert found.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-6)
    assert found.equilibria == ["on the branch from hot"]


def test_five_treatments_of_the_volunteers_dilemma_share_one_temperature():
    expected = wider_game("volunteers_dilemma")
    data = [
        (volunteers(int(n)), [[[a, b - a]]])
        for n, (a, b) in expected["volunteered_of_total"].items()
    ]
    found = fit(data, QPiRE)
    assert found.temperature == pytest.approx(expected["temperature"], abs=1e-6)
    assert found.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-6)
    assert found.aic == pytest.approx(2 - 2 * expected["log_likelihood"])
    assert [(each.converged, each.settings["temperature"]) for each in found.solutions] == [
        (True, found.temperature)
    ] * 5


def test_estimates_intervals_and_profiles_are_those_of_a_plain_logit():
    """Two treatments without a crowd are a logistic regression, whose profile has its formula."""
    pays, seen = (1.0, 3.0), ((40, 60), (85, 15))

    def height(temperature, cost):
        return sum(
            binomial(*its, special.expit((pay - cost) / temperature))
            for pay, its in zip(pays, seen, strict=True)
        )

    data = [
        (lambda cost, pay=pay: one_shot(lambda p: pay - cost), [[its]])
        for pay, its in zip(pays, seen, strict=True)
    ]
    found = fit(data, RE, params={"cost": 0.0})
    temperature = 2 / (special.logit(0.85) - special.logit(0.4))
    assert_allclose(
        [found.temperature, found.params["cost"]],
        [temperature, 1 - temperature * special.logit(0.4)],
        1e-5,
    )
    profiles = {
        "temperature": lambda it: (
            -optimize.minimize_scalar(lambda cost: -height(it, cost), bounds=(0, 3)).fun
        ),
        "cost": lambda it: (
            -optimize.minimize_scalar(lambda heat: -height(heat, it), bounds=(0.3, 4)).fun
        ),
    }
    for name, profile in profiles.items():
        assert_allclose(
            list(map(profile, found.intervals[name])), found.log_likelihood - DROP, atol=2e-3
        )
        values, heights = found.profile(name, found.intervals[name])
        assert_allclose(heights, list(map(profile, values)), atol=1e-6)
    assert pickle.loads(pickle.dumps(found)).intervals == found.intervals


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("lookahead", [None, 2])
def test_expected_counts_give_back_the_truth(name, lookahead):
    def build(bonus):
        definition = varied_definition(3, "state_action")
        return Game(
            **definition | {"reward": lambda t, mu: definition["reward"](t, mu) + bonus * np.eye(3)}
        )

    concept = getattr(agents, name)
    truth = agents.solve_receding(build(0.7), concept(0.6), lookahead=lookahead or 4, tol=1e-11)
    found = fit(
        (build, counts := expected_counts(truth)),
        concept,
        params={"bonus": -1},
        lookahead=lookahead,
    )
    assert_allclose([found.temperature, found.params["bonus"]], [0.6, 0.7], atol=1e-5)
    assert found.log_likelihood == pytest.approx(special.xlogy(counts, truth.policy).sum())
    assert_allclose(found.solutions[0].policy, truth.policy, atol=1e-5)


@pytest.mark.parametrize(
    ("noise", "tol"), [(stats.norm(), 1e-8), (lambda rng, shape: rng.normal(size=shape), 3e-4)]
)
def test_any_noise_law(noise, tol):
    found = fit((one_shot(lambda p: 2 - p), [[[800, 200]]]), QStarRE, noise=noise)
    assert found.temperature == pytest.approx(1.2 / 2**0.5 / stats.norm.ppf(0.8), rel=100 * tol)
    assert found.intervals["temperature"][0] < found.temperature < found.intervals["temperature"][1]


def test_a_machine_that_wears_out_at_a_discount_near_one():
    def machine(price, wear):
        age = np.arange(20)
        to = np.minimum(np.stack([age, 0 * age], axis=1)[:, :, None] + [0, 1], 19)
        pay = np.column_stack([-wear * age, np.full(20, -price)])
        return Game(
            None, age == 0, 2, mfg_envs.Successors(to, np.full(to.shape, 0.5)), pay, discount=0.9999
        )

    counts = expected_counts(agents.solve(machine(6, 0.1), RE(1.0)))
    found = fit((machine, counts), RE(1.0), params={"price": 20, "wear": 0})
    assert_allclose([found.temperature, *found.params.values()], [1, 6, 0.1], rtol=1e-5)
    assert list(found.intervals) == ["price", "wear"]


def test_a_game_too_large_for_the_direct_solver_is_followed_by_warm_starts():
    game = make_game("beach_bar", n_states=40, horizon=4)
    found = fit((game, expected_counts(agents.solve(game, RE(0.5)))), RE)
    assert found.temperature == pytest.approx(0.5, rel=1e-5)
    assert found.equilibria[0].startswith("reached from hot by warm starts")


def test_a_higher_peak_beyond_a_deep_valley_is_found():
    """Agents who expect to err shun a risky road ever more as they cool, and at last take it."""
    moves = np.array([np.eye(3)[1:], np.eye(3)[[1, 1]], np.eye(3)[[2, 2]]])
    game = Game(6, [1, 0, 0], 2, moves, [[0, 0], [0.01, -5], [0, 0]])
    counts = np.zeros((6, 3, 2))
    counts[0, 0] = 800, 200
    found = fit((game, counts), QPiRE)
    assert found.temperature == pytest.approx(0.05 / np.log(4), rel=1e-5)
    assert found.profile(values=[3.0])[1] < binomial(800, 200, 0.5) - 500


def test_an_equilibrium_between_two_folds_is_found_and_named():
    def advantage(p):
        return 1 + 3 * special.expit(40 * (p - 0.8))

    found = fit((one_shot(advantage), [[[790, 210]]]), QPiRE)
    assert found.temperature == pytest.approx(advantage(0.79) / special.logit(0.79), rel=1e-5)
    assert found.equilibria == ["on the branch from hot, after 1 fold"]
    assert found.solutions[0].policy[0, 0, 0] == pytest.approx(0.79, abs=1e-5)


def test_warm_start_fits_an_equilibrium_off_the_branch():
    data = (one_shot(lambda p: 2 * p - 0.9), [[[100, 900]]])
    with pytest.warns(IdentificationWarning, match="random ones"):
        fit(data, QPiRE)
    found = fit(data, QPiRE, warm_start=[[[0.05, 0.95]]])
    assert found.temperature == pytest.approx(-0.7 / special.logit(0.1), rel=1e-5)
    assert found.equilibria == ["reached from warm_start"]


def test_a_parameter_with_two_peaks_is_searched_across_its_bounds():
    data = (lambda turn: one_shot(lambda p: turn * np.sin(turn)), [[[9990, 10]]])
    found = fit(data, RE(1.0), params={"turn": 2}, bounds={"turn": (0, 9)})
    assert found.log_likelihood == pytest.approx(binomial(9990, 10, 0.999))


def test_a_solve_that_falls_short_never_counts(monkeypatch):
    """Below the jump's own temperature there is no equilibrium, and the data would like one."""
    game = one_shot(lambda p: 1.0 if p < 0.7 else -1.0)
    monkeypatch.setattr(branch, "_MOST_POINTS", 30)
    with (
        pytest.warns(IdentificationWarning, match="no likelihood below"),
        pytest.warns(agents.ConvergenceWarning),
    ):
        found = fit((game, [[[90, 10]]]), QPiRE, time_limit=0.02)
    assert not found.converged
    assert found.failed_solves > 0
    assert found.intervals["temperature"][0] == 0
    assert found.temperature >= 1 / special.logit(0.7)
    assert oracle.residual(game, found.solutions[0].policy, "QPiRE", found.temperature) < 1e-8
    with pytest.raises(ValueError, match="No solve converged"):
        fit((game, [[[90, 10]]]), QPiRE(0.1), time_limit=0.02)


@pytest.mark.parametrize(
    ("build", "seen", "options", "message", "opened"),
    [
        (
            lambda scale: one_shot(lambda p: scale * (1 - p)),
            (70, 30),
            {"params": {"scale": 2}},
            "temperature and scale are not identified",
            (0, np.inf),
        ),
        (
            lambda: one_shot(lambda p: 1),
            (50, 0),
            {},
            "perfectly rational",
            (0, 1 / special.logit(np.exp(-DROP / 50))),
        ),
        (lambda: one_shot(lambda p: 0), (70, 30), {}, "temperature is not identified", (0, np.inf)),
        (
            lambda: one_shot(lambda p: 1),
            (70, 30),
            {"bounds": {"temperature": (0.1, 1)}},
            "on its bound, 1",
            (None, 1),
        ),
        (lambda: one_shot(lambda p: 1), (55, 45), {}, "not identified from above", (None, np.inf)),
        (
            lambda idle: one_shot(lambda p: 1),
            (70, 30),
            {"params": {"idle": 1}},
            "idle is not identified",
            (None, None),
        ),
    ],
)
def test_it_warns_of_what_the_data_leave_open(build, seen, options, message, opened):
    with pytest.warns(IdentificationWarning, match=message):
        found = fit((build, [[seen]]), QPiRE, **options)
    assert len(found.warnings) == 1
    for end, expected in zip(found.intervals["temperature"], opened, strict=True):
        assert 0 < end < np.inf if expected is None else end == pytest.approx(expected, rel=1e-3)


def test_the_interval_covers_in_ninety_of_a_hundred_seeds():
    game = make_game("sis", horizon=4, initial_infected=0.4)
    truth, covered = agents.solve(game, QPiRE(0.4)), 0
    for seed in range(100):
        runs = simulate(game, truth, 300, seed=seed, trajectories=True)
        low, high = fit((game, runs), QPiRE).intervals["temperature"]
        covered += low <= 0.4 <= high
    assert 90 <= covered < 100


def test_the_bootstrap_over_agents_sees_that_an_agent_repeats_itself():
    chosen = [0] * 150 + [1] * 50
    once, often = (
        fit(
            (one_shot(lambda p: 1), {"agent": range(200), "action": chosen, "count": [n] * 200}),
            RE,
            bootstrap=100,
        )
        for n in (1, 25)
    )
    assert_allclose(
        once.bootstrap_intervals["temperature"], once.intervals["temperature"], rtol=0.12
    )
    assert_allclose(often.bootstrap["temperature"], once.bootstrap["temperature"], rtol=1e-4)
    assert (
        np.ptp(often.intervals["temperature"])
        < np.ptp(often.bootstrap_intervals["temperature"]) / 3
    )


@pytest.mark.parametrize(("name", "lookahead"), [("QPiRE", None), ("QStarRE", 2), ("RE", 2)])
def test_compare_finds_the_true_concept_and_lookahead(name, lookahead):
    roads, start = diagnostic_game(), np.eye(4)[0]
    moves = roads.transition(0, start).copy()
    moves[2] = np.eye(4)[2]  # The risky road goes on, so it matters how far agents look.
    game = Game(4, start, 12, moves, roads.reward(0, start), legal=roads.legal)
    truth = agents.solve_receding(game, getattr(agents, name)(1.0), lookahead=lookahead or 4)
    table = agents.compare(
        (game, simulate(game, truth, 2000, seed=0, trajectories=True)), lookaheads=[1, 2, None]
    )
    assert (table[0]["concept"], table[0]["lookahead"], len(table)) == (name, lookahead, 9)
    assert table[1]["delta_aic"] > 10
    assert [row["aic"] for row in table] == [each.aic for each in table.fits]
    assert repr(table).split("\n")[1].startswith(name)
    assert table._repr_html_().count("<tr>") == 10


def test_the_pictures_show_the_fit():
    data = [
        (functools.partial(volunteers, n), [[its]]) for n, its in ((2, (60, 40)), (6, (25, 75)))
    ]
    found = fit(data, RE(0.1), params={"cost": 0.2})
    curve = agents.plots.plot_profile(found).lines[0]
    assert_allclose(np.interp(found.intervals["cost"], *curve.get_data()), -DROP, atol=0.02)
    dots = agents.plots.plot_shares(found).collections[0].get_offsets()
    assert_allclose(
        dots,
        [
            (it.policy[0, 0, 0], share)
            for it, share in zip(found.solutions, (0.6, 0.25), strict=True)
        ],
    )


GAME, SEEN = one_shot(lambda p: 1), [[[7, 3]]]


@pytest.mark.parametrize(
    ("data", "concept", "options", "message"),
    [
        ((GAME, SEEN), agents.Nash(), {}, "cold limit"),
        ((GAME, SEEN), agents.Nash, {}, "cold limit"),
        (SEEN, QPiRE, {}, r"must be \(game, choices\)"),
        ((GAME, SEEN), QPiRE, {"params": {"cost": 1}}, "pass a function that builds"),
        (("sis", SEEN), QPiRE, {"params": {"recovery": 0.5}}, "Did you mean 'recovery_rate'"),
        ((GAME, SEEN), QPiRE, {"params": {"temperature": 1}}, "concept's class"),
        ((GAME, SEEN), QPiRE(1.0), {"bounds": {"temperature": (0, 1)}}, "Unknown free parameter"),
        ((GAME, SEEN), QPiRE, {"bounds": {"temperature": (2, 1)}}, "low < high"),
        (
            (volunteers, SEEN),
            QPiRE,
            {"params": {"n": 2}, "bounds": {"n": (3, None)}},
            "outside its bounds",
        ),
        ((GAME, SEEN), QPiRE, {"bootstrap": 10}, "whose each choice is"),
        ((GAME, SEEN), RE, {"noise": stats.norm()}, "that noise"),
        ([(GAME, SEEN), (GAME, [[[0, 0]]])], QPiRE, {}, "Treatment 1: The data hold no choices"),
        (("stationary_chain", np.ones((1, 7, 3))), QPiRE, {"lookahead": 2}, "no lookahead"),
    ],
)
def test_a_mistake_is_named(data, concept, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(data, concept, **options)
