"""Times things side by side, and writes the results into the docs."""

import multiprocessing
import os
import platform
import re
import resource
import statistics
import time
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def side_by_side(*tasks, rounds=15):
    """The median seconds of each task. They take turns, so that a busy spell hits all alike."""
    for task in tasks:
        task()
    laps = [[timed(task)[0] for task in tasks] for _ in range(rounds)]
    return list(map(statistics.median, zip(*laps, strict=True)))


def in_own_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def peak_memory():
    """The most bytes that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # Unlike getrusage, this does not count the parent's peak.
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def timed(task):
    """The seconds that one call takes, and its result."""
    began = time.perf_counter()
    result = task()
    return time.perf_counter() - began, result


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size or unit == "µs":
            return f"{float(f'{seconds / size:.3g}'):g} {unit}"


def times(ratio):
    return f"{float(f'{ratio:.3g}'):,g}x"


def verdict(met):
    return "yes" if met else "**no**"


def at_least(ratio, target):
    """The cells: measured, target, met."""
    return [times(ratio), f"at least {target}x", verdict(ratio >= target)]


def at_most(ratio, target):
    return [times(ratio), f"at most {target}x", verdict(ratio <= target)]


def spread(values, form=lambda value: f"{value:.3g}"):
    """The median of several seeds' figures, and their range."""
    return f"{form(statistics.median(values))} ({form(min(values))} to {form(max(values))})"


def publish(name, header, rows):
    """Print a table, and put it between the docs' `<!-- name -->` and `<!-- end -->`.

    The columns "target" and "met" are for whoever runs the benchmark, and stay out of the docs.
    """

    def layout(kept):
        lines = [header, ["---"] * len(header), *rows]
        return "\n".join("| " + " | ".join(str(line[i]) for i in kept) + " |" for line in lines)

    print(f"\n{name}\n{layout(range(len(header)))}", flush=True)
    table = layout([i for i, title in enumerate(header) if title not in ("target", "met")])
    block = f"<!-- {name} -->\n{table}\n\nMeasured on {_machine()}.\n<!-- end -->"
    for page in DOCS.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        new = re.sub(f"<!-- {name} -->.*?<!-- end -->", lambda _: block, text, flags=re.DOTALL)
        if new != text:
            page.write_text(new, encoding="utf-8")


def _machine():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = found[1] if found else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"
