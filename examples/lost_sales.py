"""An inventory with a lead time of ten days, which is too large for a model."""

import mixopt

simulator, rules = mixopt.instances.lost_sales_simulator(lead_time=10)
# Always ordering the mean demand is unstable. That gets a warning, and a tree may still use it.
problem = mixopt.estimate(simulator, rules, discount=None, steps=90_000, features=tuple)
table = mixopt.compare(problem, classes=["tree"], steps=400_000)
print(table, end="\n\n")
print(table["tree"].rule)
