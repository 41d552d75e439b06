"""Global p-values for bumps, breaks and non-nested models, in the style of statsmodels."""

from tohm_models import _legacy, datasets, densities, graphics, laws
from tohm_models._base.sensitivity import Sensitivity
from tohm_models._base.vuong import VuongTest
from tohm_models._breaks.many.results import Screen
from tohm_models._breaks.models import BreakpointGLM, BreakpointLogit, BreakpointOLS
from tohm_models._breaks.multiple.choice import BreakSelection
from tohm_models._breaks.results.margins import MarginalEffects
from tohm_models._breaks.results.predict import Prediction
from tohm_models._breaks.results.results import BreakpointResults
from tohm_models._breaks.wrapped.model import BreakpointModel
from tohm_models._breaks.wrapped.results import BreakpointModelResults
from tohm_models._checks import TOHMWarning
from tohm_models._comparison.compare import compare_nonnested
from tohm_models._comparison.results import RegressionComparison
from tohm_models._generic.external.precomputed import tohm_from_scan
from tohm_models._generic.models import GenericTOHMModel
from tohm_models._generic.results import GenericResults
from tohm_models._global_test.diagnostics import Diagnostics
from tohm_models._global_test.results import TOHMResults
from tohm_models._mixture.comparison import MixtureComparison
from tohm_models._mixture.joint.models import JointBumpMixture
from tohm_models._mixture.joint.results import JointMixtureResults
from tohm_models._mixture.limits.results import UpperLimits
from tohm_models._mixture.models import BumpMixture, NonNestedMixture
from tohm_models._mixture.results.results import MixtureResults
from tohm_models._stored.files import load

_legacy.install()

__version__ = "0.2.0"

__all__ = [
    "BreakSelection",
    "BreakpointGLM",
    "BreakpointLogit",
    "BreakpointModel",
    "BreakpointModelResults",
    "BreakpointOLS",
    "BreakpointResults",
    "BumpMixture",
    "Diagnostics",
    "GenericResults",
    "GenericTOHMModel",
    "JointBumpMixture",
    "JointMixtureResults",
    "MarginalEffects",
    "MixtureComparison",
    "MixtureResults",
    "NonNestedMixture",
    "Prediction",
    "RegressionComparison",
    "Screen",
    "Sensitivity",
    "TOHMResults",
    "TOHMWarning",
    "UpperLimits",
    "VuongTest",
    "compare_nonnested",
    "datasets",
    "densities",
    "graphics",
    "laws",
    "load",
    "tohm_from_scan",
]
