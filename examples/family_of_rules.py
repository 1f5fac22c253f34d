"""Tune the two thresholds of an (s, S) rule, where an order must be of more than 20 units."""

import mixopt

thresholds = [(low, high) for high in range(41) for low in range(high - 20)]
problem = mixopt.instances.stock(rules=thresholds)
table = mixopt.compare(problem, classes=["tree", "switching", "any"])
print(table, end="\n\n")
print(table["tree"])
