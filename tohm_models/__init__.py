"""Global p-values for bumps, breaks and non-nested models, in the style of statsmodels."""

from tohm_models import datasets, densities, graphics, laws
from tohm_models._checks import TOHMWarning
from tohm_models._inference.diagnostics import Diagnostics
from tohm_models._inference.external import tohm_from_scan
from tohm_models._inference.results import TOHMResults
from tohm_models._models.breakpoints import BreakpointGLM, BreakpointLogit, BreakpointOLS
from tohm_models._models.bump import BumpMixture
from tohm_models._models.mixture_results import MixtureResults
from tohm_models._models.nonnested import MixtureComparison, NonNestedMixture
from tohm_models._models.prediction import Prediction
from tohm_models._models.regression_results import BreakpointResults
from tohm_models._models.results import load
from tohm_models._models.rivals import RegressionComparison, VuongTest, compare_nonnested

__version__ = "0.1.0"

__all__ = [
    "BreakpointGLM",
    "BreakpointLogit",
    "BreakpointOLS",
    "BreakpointResults",
    "BumpMixture",
    "Diagnostics",
    "MixtureComparison",
    "MixtureResults",
    "NonNestedMixture",
    "Prediction",
    "RegressionComparison",
    "TOHMResults",
    "TOHMWarning",
    "VuongTest",
    "compare_nonnested",
    "datasets",
    "densities",
    "graphics",
    "laws",
    "load",
    "tohm_from_scan",
]
