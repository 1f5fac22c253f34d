"""A tree of ordering rules for an inventory with a lead time, from its simulator alone."""

import mixopt

# A lead time of 10, which is too large for a model, needs millions of steps.
simulator, rules = mixopt.instances.lost_sales_simulator(lead_time=4)
# Always ordering the mean demand lets the stock wander off, so that rule's estimate gets a doubt.
# A tree may still use it.
problem = mixopt.estimate(simulator, rules, discount=None, steps=40_000)
table = mixopt.compare(problem, classes=["tree"], steps=200_000)
print(table, end="\n\n")
print(table["tree"].rule)
