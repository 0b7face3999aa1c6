"""One frame's allocation problem and its solvers. Only the names below are public."""

from allocators.allocation import Allocation
from allocators.allocator import Allocator
from allocators.certificate import Certificate, certify
from allocators.checks import CheckReport, check_allocator
from allocators.custom import CustomUtility
from allocators.priority import serve_by_priority, serve_by_subband
from allocators.problem import Problem
from allocators.registry import available, create
from allocators.rules import rule
from allocators.users import Users
from allocators.utilities import AlphaFair, Exponential, Logarithmic, Utility

__all__ = [
    "Allocation",
    "Allocator",
    "AlphaFair",
    "Certificate",
    "CheckReport",
    "CustomUtility",
    "Exponential",
    "Logarithmic",
    "Problem",
    "Users",
    "Utility",
    "available",
    "certify",
    "check_allocator",
    "create",
    "rule",
    "serve_by_priority",
    "serve_by_subband",
]
