"""Evaluation against scipy's sparse LU, and reading a large file against Python's csv module."""

import csv
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import mixopt
from benchmarks.measure import goal, heading, row, same, timed


def by_sparse_lu(chain: sparse.csr_array, cost: np.ndarray) -> float:
    balance = (sparse.eye_array(len(cost)) - chain).T.tocsc()
    weights = np.append(1.0, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    return weights @ cost / weights.sum()


def split_cells(path: Path) -> int:
    with path.open(newline="") as file:
        return sum(1 for _ in csv.reader(file)) - 1


if __name__ == "__main__":
    heading("Evaluation and reading", "task", "mixopt", "peer", "ratio", "target")
    problem = mixopt.instances.four_queue()
    found, ours = timed(mixopt.evaluate, problem.mdp, problem.base_policy(3), repeats=15)
    cost, theirs = timed(by_sparse_lu, *problem.base_chain(3))
    same(found.cost, cost, 1e-9)
    ratio = theirs / ours
    row(
        "evaluate 10,000 states",
        f"{ours:.3f} s",
        f"spsolve {theirs:.1f} s",
        f"{ratio:.0f}×",
        goal("100×", ratio >= 100),
    )
    with tempfile.TemporaryDirectory() as folder:
        path, mdp = Path(folder, "model.csv"), mixopt.instances.four_queue(15).mdp
        mixopt.write_mdp(path, mdp)
        (again, ours), (rows, theirs) = (
            timed(mixopt.read_mdp, path, discount=None),
            timed(split_cells, path),
        )
        same(again.transitions.nnz, rows)
        row(
            f"read {rows:,} rows",
            f"{ours:.1f} s",
            f"csv.reader alone {theirs:.1f} s",
            f"{theirs / ours:.2f}×",
            "seconds",
        )
