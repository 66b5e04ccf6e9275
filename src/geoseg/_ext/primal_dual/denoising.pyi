from geoseg._core.layout import Field, Layout
from geoseg._core.problem import Convergence
from geoseg._ext import Executor
from geoseg._solver_base import Solver
from geoseg.models import Liu

def solve(
    layout: Layout,
    model: Liu,
    solver: Solver,
    fidelity: Field,
    z: Field,
    u: Field,
    py_executor: Executor,
) -> tuple[Convergence, float]: ...
