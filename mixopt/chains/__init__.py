"""Markov-chain linear algebra: the one place where the two cost criteria differ."""
