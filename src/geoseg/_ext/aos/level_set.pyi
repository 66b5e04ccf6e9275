from geoseg._core.layout import Field
from geoseg._core.problem import Convergence, Problem
from geoseg._ext import Executor
from geoseg.models._level_sets import LevelSetSettings

def solve(
    problem: Problem, flow: LevelSetSettings, u: Field, py_executor: Executor
) -> Convergence: ...
