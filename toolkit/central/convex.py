"""The door to cvxpy, which only the `analysis` extra installs."""

from typing import Any

from tickmesh.protocol.errors import InputError


def require_cvxpy(purpose: str) -> Any:
    try:
        import cvxpy
    except ImportError:
        raise InputError(
            f"{purpose} needs cvxpy, which comes with the extra tickmesh[analysis]. "
            "In tickmesh's source folder, run: pip install '.[analysis]'"
        ) from None
    return cvxpy


def solved(problem: Any) -> bool:
    """Whether the solver gave a point. The caller checks the point, so its accuracy is not asked.

    `problem.solve` would warn of that, and no thread can filter warnings for itself alone.
    """
    import cvxpy

    options = {"direct_solve_method": "faer", "max_threads": 1}
    try:
        data, chain, inverse = problem.get_problem_data(cvxpy.CLARABEL, solver_opts=options)
        solution = chain.invert(chain.solve_via_data(problem, data, True, solver_opts=options), inverse)
    except cvxpy.SolverError:
        return False
    if solution.status in cvxpy.settings.ERROR:
        return False
    problem.unpack(solution)
    return all(variable.value is not None for variable in problem.variables())
