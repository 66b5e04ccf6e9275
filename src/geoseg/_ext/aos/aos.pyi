from geoseg._core.layout import Field
from geoseg._core.problem import Convergence, Problem
from geoseg._ext import Executor
from geoseg.solvers import AOS

def solve(problem: Problem, solver: AOS, u: Field, py_executor: Executor) -> Convergence: ...
