"""Options that have no meaning together, as far as only a whole problem shows that."""

from tohm_models._breaks.inputs.kinds import Variance
from tohm_models._breaks.problem import BreakProblem
from tohm_models._checks import Unsupported


def check_options(problem: BreakProblem) -> None:
    """Refuse them, each with its reason."""
    inputs = problem.inputs
    if isinstance(inputs.kind, Variance):
        if not inputs.family.least_squares or inputs.adapter is not None:
            raise Unsupported(
                "kind='variance' needs errors that add to the mean, and this model's variance follows from "
                "its mean or its other parameters. Use BreakpointOLS."
            )
        if inputs.has_known_errors:
            raise Unsupported("kind='variance' cannot go with errors, which state the variance. Use weights.")
        if inputs.ar:
            raise Unsupported(
                "kind='variance' cannot go with ar, whose errors have one variance. Put lags of the response "
                "among the regressors."
            )
    if inputs.has_known_errors and (inputs.ar or problem.dynamics is not None):
        raise Unsupported(
            "errors describes independent measurements, so it cannot go with ar or a lag of the response. "
            "Use weights=1 / errors**2."
        )
    if inputs.kind.is_partly_tested and (inputs.ar or problem.dynamics is not None):
        raise Unsupported(
            "tested cannot go with ar or a lag of the response: at a wrong cut, they would take the misfit "
            "for persistence. Leave them out, and use cov_type='HAC'."
        )
