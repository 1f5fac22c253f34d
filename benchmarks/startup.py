"""Whole commands from a cold process, against merely importing CVXPY and numba."""

import os
import subprocess
import sys
import tempfile
import warnings

import mixopt
from benchmarks.measure import timed
from benchmarks.tables import print_heading, print_row

SOLVE = ["solve", "--example", "four-queue"]
SOLVE_SMALL = ["solve", "examples/data/machine.csv", "--policy", "examples/data/policies.csv"]
SOLVE_SMALL += ["--discount", "0.9"]


def python_seconds(arguments: list[str], numba_cache: str, repeats: int) -> float:
    """The time of a new Python process with these arguments, and this folder as numba's cache."""
    timing = timed(
        subprocess.run,
        [sys.executable, *arguments],
        env=os.environ | {"NUMBA_CACHE_DIR": numba_cache},
        check=True,
        capture_output=True,
        repeats=repeats,
    )
    return timing.seconds


def main() -> None:
    print_heading("From a cold process", "command", "time", "times importing cvxpy and numba")
    with tempfile.TemporaryDirectory() as numba_cache:
        import_seconds = python_seconds(["-c", "import cvxpy, numba"], numba_cache, repeats=3)

        def print_command(label: str, arguments: list[str], repeats: int = 3) -> float:
            seconds = python_seconds(["-m", "mixopt", *arguments], numba_cache, repeats)
            print_row(label, f"{seconds:.1f} s", f"{seconds / import_seconds:.1f}")
            return seconds

        print_command("--help", ["--help"])
        print_command("four-queue, first run (compiles)", SOLVE, repeats=1)  # the cache is empty
        large_seconds = print_command("four-queue, later runs", SOLVE)
        small_seconds = print_command("machine.csv, 4 states", SOLVE_SMALL)
    warnings.simplefilter("ignore", mixopt.MixoptWarning)
    solve_seconds = timed(lambda: mixopt.solve(mixopt.instances.four_queue()), repeats=3).seconds
    print(
        f"\n`solve` itself takes {solve_seconds:.1f} s on the four queues. The later runs take "
        f"{large_seconds / (small_seconds + solve_seconds):.2f} times that plus the small command."
    )


if __name__ == "__main__":
    main()
