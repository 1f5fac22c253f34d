"""The paper's queues, and problems with the deterministic rules that people use."""

from mixopt.instances.eight import eight_queue
from mixopt.instances.four import four_queue, four_queue_rules
from mixopt.instances.inventory import stock
from mixopt.instances.lost_sales_system import lost_sales, lost_sales_simulator
from mixopt.instances.single import single_queue
from mixopt.instances.workload import workload_queue

__all__ = [
    "eight_queue",
    "four_queue",
    "four_queue_rules",
    "lost_sales",
    "lost_sales_simulator",
    "single_queue",
    "stock",
    "workload_queue",
]
