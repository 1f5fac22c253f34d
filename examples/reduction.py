"""Independent set through an MDP, on the Petersen graph. Writes petersen.png."""

import networkx as nx

import reductions

graph = nx.petersen_graph()
reduction = reductions.reduce_graph(graph, discount=0.9)
print(reduction.problem)
for size in (4, 5):
    decision = reduction.decide(size)
    print(f"An independent set of {size}?", sorted(decision.witness) if decision else "No.")

result = reductions.verify(graph)
print(f"\n{result}")
reductions.plot_graph(graph, result).savefig("petersen.png")
