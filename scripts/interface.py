"""Records the public interface for the tests, and writes the docs' page about it."""

import dataclasses
import inspect
import json
import textwrap
from pathlib import Path

import gymnasium
import typer.main

import agents
import mfg_envs
from agents.cli import app
from mfg_envs.games.registry import FACTORIES

ROOT = Path(__file__).parent.parent
RECORD, PAGE = ROOT / "tests/data/interface.json", ROOT / "docs/reference.md"
MODULES = {"mfg_envs": mfg_envs, "agents": agents, "agents.plots": agents.plots}
#: Members that the toolkit's modules share, and that users are not promised.
INTERNAL = {
    *(
        "facts",
        "at_temperature",
        "has_own_backup",
        "has_own_choice",
        "flow_of",
        "identity",
        "from_rules",
        "memory_shapes",
        "shown_laws",
    ),
}
#: Classes that users only receive, with all that they are promised.
RECEIVED = {
    agents.Problem: ("game", "concept", "evaluate", "respond", "action_values"),
    agents.Iterate: ("policy", "flow", "residual", "gap", "memory"),
}


def exports(module):
    things = {name: getattr(module, name) for name in module.__all__}
    return {name: thing for name, thing in things.items() if not inspect.ismodule(thing)}


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).partition(".")[0] in ("mfg_agents", "mfg_envs")


def signature(thing):
    """The parameters without annotations; none for a class that users do not construct."""
    is_result = dataclasses.is_dataclass(thing) and "Attributes:" in (thing.__doc__ or "")
    if inspect.isclass(thing) and (
        is_result or thing in (agents.Progress, *RECEIVED) or not is_ours(thing.__init__)
    ):
        return None
    parameters = inspect.signature(thing).parameters.values()
    return inspect.Signature(
        [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    )


def members(kind):
    """A class's public methods, properties and fields. A method has a signature."""
    found = dict.fromkeys(getattr(kind, "__dataclass_fields__", ()))
    for name, member in inspect.getmembers(kind):
        if is_ours(getattr(member, "fget", member)) and not inspect.isclass(member):
            found[name] = signature(member) if callable(member) else None
    if kind in RECEIVED:
        return {name: found.get(name) for name in RECEIVED[kind]}
    return {k: v for k, v in found.items() if not k.startswith("_") and k not in INTERNAL}


def interface():
    """Each public name, with its parameters as [name, kind, default]."""
    names = {f"game {name}": signature(factory) for name, factory in FACTORIES.items()}
    for title, module in MODULES.items():
        for name, thing in exports(module).items():
            names[f"{title}.{name}"] = signature(thing)
            for member, its in members(thing).items() if inspect.isclass(thing) else ():
                names[f"{title}.{name}.{member}"] = its
    names |= {f"id {name}": None for name in gymnasium.registry if name.startswith("mfg_envs/")}
    names |= {
        f"mfg {flag}": None for each in typer.main.get_command(app).params for flag in each.opts
    }
    for name, command in typer.main.get_command(app).commands.items():
        names |= {f"mfg {name} {flag}": None for each in command.params for flag in each.opts}
    return {
        name: [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in (its.parameters.values() if its else ())
        ]
        for name, its in names.items()
    }


def page():
    parts = [
        "# Interface",
        "Every public name. `scripts/interface.py` writes this page from the docstrings.",
    ]
    for title, module in MODULES.items():
        parts.append(f"## {title}")
        for name, thing in exports(module).items():
            call = textwrap.fill(f"{name}{signature(thing) or ''}", 96, subsequent_indent="    ")
            parts += [f"### {name}", f"```text\n{call}\n\n{inspect.getdoc(thing)}\n```"]
            its = members(thing) if inspect.isclass(thing) else {}
            own = [
                f"`{k}{v or ''}`"
                for k, v in its.items()
                if k not in getattr(thing, "__dataclass_fields__", ())
            ]
            parts += [textwrap.fill(f"Members: {', '.join(own)}.", 100)] if own else []
    return "\n\n".join(parts) + "\n"


def breaks(recorded, current):
    """How `current` fails a program that was written against `recorded`."""
    for name, old in recorded.items():
        if name not in current:
            yield f"{name} is gone"
            continue
        new = current[name]
        for place, parameter in enumerate(old):
            moved = parameter[1].startswith("POSITIONAL") and new[place : place + 1] != [parameter]
            if moved or parameter not in new:
                yield f"{name}: {parameter[0]} has changed"
        for parameter in new:
            if parameter not in old and parameter[2] is None and "VAR" not in parameter[1]:
                yield f"{name}: {parameter[0]} is new and has no default"


if __name__ == "__main__":
    current = interface()
    if RECORD.exists() and (found := list(breaks(json.loads(RECORD.read_text()), current))):
        raise SystemExit("\n".join(["This would break released programs:", *found]))
    lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(current.items()))
    RECORD.write_text(f"{{\n{lines}\n}}\n")
    PAGE.write_text(page(), encoding="utf-8")
