"""The paper's queueing systems, with every parameter open."""

from mixopt.instances.eight import eight_queue
from mixopt.instances.four import four_queue
from mixopt.instances.single import single_queue

__all__ = ["eight_queue", "four_queue", "single_queue"]
