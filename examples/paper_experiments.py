"""The paper's experiments, its numbers beside ours. Writes its plots to the current folder."""

import mixopt
from mixopt import report

single, four = mixopt.instances.single_queue(), mixopt.instances.four_queue()
signed = mixopt.solve_local(single, signed=True)
saturated = mixopt.solve_dual(single, penalty=100, radius=221**0.5)
best = mixopt.solve(four, radius=3)
stochastic = mixopt.solve_subgradient(four, penalty=10, radius=3, steps=10**6, schedule="paper")

print(f"{'':44}{'paper':>8}{'mixopt':>10}")
for name, theirs, ours in [
    ("single queue, first base policy", 831.91, single.base_costs[0]),
    ("single queue, second base policy", 777.36, single.base_costs[1]),
    ("single queue, best signed mixture", 533.60, signed.cost),
    ("single queue, dual space at θ = (-10, 11)", 447, saturated.cost),
    ("single queue, dual space by solve", 447, mixopt.solve(single).cost),
    ("four queues, best base policy", 13.65, four.base_costs.min()),
    ("four queues, descent in the dual space", 12.84, best.cost),
    ("four queues, stochastic subgradient", 13.00, stochastic.cost),
]:
    print(f"{name:44}{theirs:8.2f}{ours:10.2f}")
print("The paper omits the eight queues' rates. For ours: mixopt solve --example eight-queue")

report.plot_occupancies(single, saturated.policy).savefig("single-queue-occupancies.png")
report.plot_mixture_line(single, [-7, 8], [1, 0]).savefig("single-queue-mixtures.png")
report.plot_dual_line(single, [-20, 21], [1, 0], points=85).savefig("single-queue-dual.png")
report.plot_costs(best).savefig("four-queue-costs.png")
