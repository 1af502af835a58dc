"""How checkpoints of format 1 name their run. It is kept so that they resume, and never changes.

It guesses from two flows and from public attributes, so nothing new is filed under it.
"""

import contextlib
import hashlib
import inspect
import sysconfig
import types
from typing import Any

import numpy as np

from mfg_envs import Game, uniform_policy
from mfg_envs.base.display import describe
from mfg_envs.engine.timeline import Timeline

_MOST_DEPTH = 12
_PLAIN = (type(None), str, bytes, int, float, np.generic)
# The last bits of a table differ between processors.
_UNSURE_BITS = 12
# Stored digests name our classes by the modules that held them when they were released.
_RELEASED_MODULES = {
    "agents.concepts.concept": "agents.concepts",
    "agents.concepts.noise": "agents.exact.noise",
    "agents.learners.deep.sb3_agents": "agents.learners.deep",
    **{
        f"agents.equilibrium.methods.{name}": f"agents.equilibrium.{name}"
        for name in ("auto", "continuation", "gfp", "gfpi", "omd")
    },
}


def released_identity(game: Game, concept: Any, method: Any, agent: Any) -> dict[str, str]:
    """What release 0.1.0 wrote for these parts of a run."""
    return {
        "game": _game_digest(game),
        "concept": _digest(concept),
        "method": _digest(method),
        "agent": describe(agent),
    }


def _game_digest(game: Game) -> str:
    """A digest of the game's tables along two random flows, and of the code that makes them.

    The functions' containers are left out. What matters in them shows in the tables, and the rest
    is caches and counters.
    """
    digest, timeline, rng = hashlib.sha256(), Timeline(game.rules), np.random.default_rng(0)
    for evenness in (0.2, 5.0):
        field = rng.gamma(evenness, size=(game.rules.rows.size, *game.rules.spaces.field_shape))
        field *= uniform_policy(game) if timeline.joint else 1.0
        model = timeline.freeze(field / field.sum(axis=tuple(range(1, field.ndim)), keepdims=True))
        for part in (*model.transitions[:4], *model.rewards[:3]):
            digest.update(
                (part.view(np.int64) >> _UNSURE_BITS if part.dtype == float else part).tobytes()
            )
    functions = [
        getattr(source, "function", None) for source in (game.rules.transitions, game.rules.rewards)
    ]
    code = [_used_by(each, constants_only=True) for each in functions if inspect.isfunction(each)]
    settings = (game.initial, game.legal, game.discount, game.coupling, game.params, code)
    digest.update(_digest(settings).encode())
    return digest.hexdigest()


def _digest(thing: Any) -> str:
    """A digest of an object's settings and code, the same in every process.

    Attributes whose names start with an underscore count as working state, not as settings.
    """
    return hashlib.sha256(repr(_content(thing, ())).encode()).hexdigest()


def _content(thing: Any, within: tuple[int, ...]) -> Any:
    """Nested lists of plain values. `within` holds the objects that contain this one."""
    if isinstance(thing, _PLAIN):
        return thing
    if isinstance(thing, types.ModuleType):
        return _released_name(thing.__name__)
    if id(thing) in within or len(within) > _MOST_DEPTH:
        return type(thing).__name__
    within = (*within, id(thing))
    if hasattr(type(thing), "__array__"):
        array = np.asarray(thing.detach().cpu() if hasattr(thing, "detach") else thing)
        if array.dtype != object:
            return array.shape, hashlib.sha256(array.tobytes()).hexdigest()
    if isinstance(thing, set | frozenset):
        return sorted(repr(_content(part, within)) for part in thing)
    return [_content(part, within) for part in _parts(thing)]


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, dict):
        return [part for key in sorted(thing, key=str) for part in (key, thing[key])]
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_names, *thing.co_consts]
    if isinstance(thing, types.FunctionType | type) and _is_installed(thing):
        return [_released_name(thing.__module__), thing.__qualname__]
    if isinstance(thing, types.FunctionType):
        return _used_by(thing)
    if isinstance(thing, type):
        members = vars(thing).items()
        return [
            thing.__name__,
            *thing.__bases__,
            {k: v for k, v in members if k[0] != "_" or callable(v)},
        ]
    if hasattr(type(thing), "state_dict"):  # A network or an optimiser.
        return [type(thing), thing.state_dict()]
    # A method, a property or a partial function keeps what it wraps outside its dictionary.
    names = ("__func__", "__self__", "fget", "func", "args", "keywords")
    wrapped = [getattr(thing, name) for name in names if hasattr(type(thing), name)]
    settings = {k: v for k, v in getattr(thing, "__dict__", {}).items() if not k.startswith("_")}
    return (
        [type(thing), settings, *wrapped] if settings or wrapped else [type(thing), describe(thing)]
    )


def _used_by(function: types.FunctionType, constants_only: bool = False) -> list[Any]:
    """A function's code, and the defaults, globals and enclosed variables that it reads."""
    names = sorted(_names(function.__code__) & function.__globals__.keys())
    values = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    values += [function.__globals__[name] for name in names]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # A variable that has no value yet.
            values.append(cell.cell_contents)
    return [function.__code__, *(v for v in values if isinstance(v, _PLAIN) or not constants_only)]


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*inner)


def _is_installed(thing: Any) -> bool:
    """Whether `thing` belongs to Python, to a library or to this toolkit, and not to the user."""
    if (thing.__module__ or "").partition(".")[0] in ("builtins", "mfg_envs", "mfg_agents"):
        return True
    with contextlib.suppress(TypeError, OSError):
        return inspect.getfile(thing).startswith(
            (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))
        )
    return False


def _released_name(module: str) -> str:
    module = module.replace("mfg_agents", "agents")
    return _RELEASED_MODULES.get(module, module)
