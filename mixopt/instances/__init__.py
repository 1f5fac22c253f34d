"""The paper's queueing systems, with every parameter open."""

from mixopt.instances.four import four_queue
from mixopt.instances.single import single_queue

__all__ = ["four_queue", "single_queue"]
