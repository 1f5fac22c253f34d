"""Branch and bound for the θ whose policy π_θ has the least true cost: Eq. 5 of the paper."""
