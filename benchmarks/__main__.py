"""Runs benchmarks, each in a process of its own, and rewrites their tables in the docs."""

import argparse
import subprocess
import sys

NAMES = [
    *("iteration", "environments", "population", "scale", "peers", "jax_baseline", "solver"),
    *("hard_games", "catalogue", "settings", "estimation", "learning", "learners", "sweep"),
]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; the default is all")
names = parser.parse_args().names or NAMES
if unknown := set(names) - set(NAMES):
    parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")
codes = [subprocess.call([sys.executable, "-m", f"benchmarks.{name}"]) for name in names]
sys.exit(any(codes))
