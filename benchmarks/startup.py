"""Whole commands from a cold process, against merely importing CVXPY and numba."""

import os
import subprocess
import sys
import tempfile

from benchmarks.measure import heading, row, timed

if __name__ == "__main__":
    heading("From a cold process", "command", "time", "times importing cvxpy and numba")
    with tempfile.TemporaryDirectory() as cache:
        options = {
            "env": os.environ | {"NUMBA_CACHE_DIR": cache},
            "check": True,
            "capture_output": True,
        }
        peer = timed(
            subprocess.run, [sys.executable, "-c", "import cvxpy, numba"], repeats=3, **options
        )[1]
        for label, words, repeats in (
            ("--help", "--help", 3),
            ("four-queue, first run (compiles)", "solve --example four-queue", 1),
            ("four-queue, later runs", "solve --example four-queue", 3),
        ):
            command = [sys.executable, "-m", "mixopt", *words.split()]
            seconds = timed(subprocess.run, command, repeats=repeats, **options)[1]
            row(label, f"{seconds:.1f} s", f"{seconds / peer:.1f}")
