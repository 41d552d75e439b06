"""The parts that scan each kind of null model. A new kind needs one entry here."""

from collections.abc import Callable
from typing import Any, NamedTuple

from tohm_models._breaks.inputs.columns import AddedColumns
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.adapted import checks as adapted_checks
from tohm_models._breaks.scan.adapted import estimating, follow_up
from tohm_models._breaks.scan.adapted import path as adapted_path
from tohm_models._breaks.scan.adapted.robust import SandwichedSubtests, ScoreSampler
from tohm_models._breaks.scan.adapted.scores import adapted_scores
from tohm_models._breaks.scan.adapted.subtests import AdaptedSampler, AdaptedSubtests
from tohm_models._breaks.scan.checks import ar as ar_checks
from tohm_models._breaks.scan.checks import judge
from tohm_models._breaks.scan.sampling.ar import ARSampler
from tohm_models._breaks.scan.sampling.recursive import RecursiveSampler
from tohm_models._breaks.scan.sampling.samplers import Sampler, regression_sampler
from tohm_models._breaks.scan.scores.geometry import classical_geometry
from tohm_models._breaks.scan.scores.totals import regression_scores
from tohm_models._breaks.scan.subtests import ar as ar_subtests
from tohm_models._breaks.scan.subtests import glm, least_squares
from tohm_models._breaks.scan.subtests.base import GridScores, RegressionSubtests, Subtests
from tohm_models._breaks.scan.subtests.robust import RobustSubtests
from tohm_models._inference.progress import Report
from tohm_models._inference.protocol import CheckLevel, Findings, ScoreGeometry, Unavailable
from tohm_models._regression.null_model.adapted import AdaptedNull
from tohm_models._regression.null_model.ar import ARNull
from tohm_models._regression.null_model.base import NullModel
from tohm_models._regression.null_model.estimating import MarginalNull, QuantileNull, RobustNull
from tohm_models._regression.null_model.family import FamilyNull, LeastSquaresNull
from tohm_models._regression.null_model.follow_up import FollowUpNull
from tohm_models._typing import Array


class Parts(NamedTuple):
    """Each takes the null model, or the sub-tests that were built on it."""

    scores: Callable[[Any, AddedColumns, bool], GridScores]
    geometry: Callable[[Any], ScoreGeometry]  # of those scores, under the model's own variances
    deviance_drops: Callable[[Any, Any, Array, Report], Array]
    classical: type[Subtests[Any, Any]]
    robust: type[Subtests[Any, Any]]
    sampler: Callable[[BreakProblem, Any], Sampler | Unavailable]
    check: Callable[[BreakProblem, Any, Array | None, int, CheckLevel], Findings]


def _regression_sampler(problem: BreakProblem, subtests: RegressionSubtests) -> Sampler | Unavailable:
    if problem.dynamics is None:
        return regression_sampler(subtests)
    return RecursiveSampler(subtests, problem.dynamics, problem.inputs.kind)


_GLM = Parts(
    scores=regression_scores,
    geometry=classical_geometry,
    deviance_drops=glm.deviance_drops,
    classical=glm.LikelihoodSubtests,
    robust=RobustSubtests,
    sampler=_regression_sampler,
    check=judge.check,
)
_EQUATIONS = Parts(
    scores=estimating.equation_scores,
    geometry=lambda scores: scores,
    deviance_drops=estimating.deviance_drops,
    classical=estimating.EquationSubtests,
    robust=estimating.SandwichedEquations,
    sampler=lambda _, subtests: (ScoreSampler if subtests.sandwich else estimating.ResidualSampler)(subtests),
    check=lambda problem, subtests, process, _, depth: estimating.check(subtests, process, depth),
)
_PARTS: dict[type[NullModel], Parts] = {
    FamilyNull: _GLM,
    LeastSquaresNull: _GLM._replace(
        deviance_drops=least_squares.deviance_drops, classical=least_squares.LeastSquaresSubtests
    ),
    ARNull: _GLM._replace(
        deviance_drops=ar_subtests.deviance_drops,
        classical=ar_subtests.ARSubtests,
        sampler=lambda problem, subtests: ARSampler(subtests),
        check=lambda problem, subtests, process, _, depth: ar_checks.check(problem, subtests, process, depth),
    ),
    AdaptedNull: Parts(
        scores=adapted_scores,
        geometry=lambda scores: scores,
        deviance_drops=adapted_path.deviance_drops,
        classical=AdaptedSubtests,
        robust=SandwichedSubtests,
        sampler=lambda problem, subtests: (ScoreSampler if subtests.sandwich else AdaptedSampler)(subtests),
        check=lambda problem, subtests, process, _, depth: adapted_checks.check(subtests, process, depth),
    ),
    QuantileNull: _EQUATIONS,
    RobustNull: _EQUATIONS,
    MarginalNull: _EQUATIONS,
    FollowUpNull: Parts(
        scores=follow_up.SchoenfeldScores,
        geometry=lambda scores: scores,
        deviance_drops=follow_up.deviance_drops,
        classical=follow_up.FollowUpSubtests,
        robust=follow_up.FollowUpSubtests,  # never reached: the adapter refuses a sandwich
        sampler=lambda problem, subtests: follow_up.FollowUpSampler(subtests),
        check=lambda problem, subtests, process, _, depth: follow_up.check(subtests, depth),
    ),
}


def parts_of(problem: BreakProblem) -> Parts:
    """Return those of a problem's null model."""
    return _PARTS[next(kind for kind in type(problem.regression).__mro__ if kind in _PARTS)]


def efficient_scores(problem: BreakProblem, grid: Array, robust: bool = False) -> GridScores:
    """Return the added columns along an ascending grid, less what the null explains of them."""
    term = problem.term(grid, robust)
    return parts_of(problem).scores(problem.null(robust), term, robust)
