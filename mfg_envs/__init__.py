"""Mean field games, as Gymnasium and PettingZoo environments. This package works alone."""

from .adapters.mfglib import from_mfglib, policy_from_mfglib, policy_to_mfglib
from .base.errors import GameError
from .games.registry import list_games, make_game
from .many_agents.environments import aec_env, parallel_env
from .many_agents.simulation import Simulation, simulate
from .model.affine import Affine
from .model.common_noise import CommonNoise
from .model.flows import induced_flow
from .model.game import Game
from .model.policies import Actor, as_policy, uniform_policy
from .model.populations import Population, multi_population_game
from .model.successors import Successors
from .rendering import save_gif
from .single_agent.env import MeanFieldEnv
from .single_agent.sb3 import sb3_vec_env
from .single_agent.vector_env import MeanFieldVectorEnv
from .single_agent.views import all_action_masks, all_observations

__all__ = [
    "Actor",
    "Affine",
    "CommonNoise",
    "Game",
    "GameError",
    "MeanFieldEnv",
    "MeanFieldVectorEnv",
    "Population",
    "Simulation",
    "Successors",
    "aec_env",
    "all_action_masks",
    "all_observations",
    "as_policy",
    "from_mfglib",
    "induced_flow",
    "list_games",
    "make_game",
    "multi_population_game",
    "parallel_env",
    "policy_from_mfglib",
    "policy_to_mfglib",
    "save_gif",
    "sb3_vec_env",
    "simulate",
    "uniform_policy",
]
