"""Who acts in a mean field game: concepts, agents, and the loop that joins them."""

if __name__ == "agents":  # The source is loaded once, as `mfg_agents`.
    __import__("mfg_agents._alias", fromlist=["take_the_name"]).take_the_name()

from . import plots
from .concepts import RE, Concept, Nash, QPiRE, QStarRE
from .concepts.noise import SampledNoise
from .equilibrium.equilibria import equilibria
from .equilibrium.loop import Progress
from .equilibrium.method import Method
from .equilibrium.methods.continuation import Continuation
from .equilibrium.methods.gfp import GFP
from .equilibrium.methods.gfpi import GFPI
from .equilibrium.methods.omd import OMD
from .equilibrium.outcome import ConvergenceWarning, Interrupted
from .equilibrium.problem import Iterate, Problem
from .equilibrium.receding import solve_receding
from .equilibrium.solve import solve
from .equilibrium.temperature_path import TemperaturePath, temperature_path
from .estimation.choices import count_choices
from .estimation.compare import Comparison, compare
from .estimation.fit import IdentificationWarning, fit
from .estimation.fitted import Fit
from .evaluation.finite.distance import FiniteDistance, finite_distance
from .evaluation.finite.exploitability import finite_exploitability
from .evaluation.finite.gain import FiniteExploitability
from .evaluation.finite.validation import Validation, validate
from .evaluation.limit import (
    distance,
    exploitability,
    gap,
    regularized_exploitability,
    value,
    weighted_distance,
)
from .evaluation.populations import PopulationScore, by_population
from .exact.responses import ExactAgent, q_values, respond
from .experiments.sweep import sweep
from .learners.checker import AgentError, AgentReport, check_agent
from .learners.deep.distillation import distill
from .learners.deep.munchausen import MunchausenAgent
from .learners.deep.sb3_agents import DQNAgent, PPOAgent, SB3Agent, policy_from_model
from .learners.protocol import Agent
from .learners.tabular import ExpectedSARSA, QLearning, SoftQLearning
from .results.files import FormatError
from .results.solution import RecedingSolution, Solution

__all__ = [
    "GFP",
    "GFPI",
    "OMD",
    "RE",
    "Agent",
    "AgentError",
    "AgentReport",
    "Comparison",
    "Concept",
    "Continuation",
    "ConvergenceWarning",
    "DQNAgent",
    "ExactAgent",
    "ExpectedSARSA",
    "FiniteDistance",
    "FiniteExploitability",
    "Fit",
    "FormatError",
    "IdentificationWarning",
    "Interrupted",
    "Iterate",
    "Method",
    "MunchausenAgent",
    "Nash",
    "PPOAgent",
    "PopulationScore",
    "Problem",
    "Progress",
    "QLearning",
    "QPiRE",
    "QStarRE",
    "RecedingSolution",
    "SB3Agent",
    "SampledNoise",
    "SoftQLearning",
    "Solution",
    "TemperaturePath",
    "Validation",
    "by_population",
    "check_agent",
    "compare",
    "count_choices",
    "distance",
    "distill",
    "equilibria",
    "exploitability",
    "finite_distance",
    "finite_exploitability",
    "fit",
    "gap",
    "plots",
    "policy_from_model",
    "q_values",
    "regularized_exploitability",
    "respond",
    "solve",
    "solve_receding",
    "sweep",
    "temperature_path",
    "validate",
    "value",
    "weighted_distance",
]
