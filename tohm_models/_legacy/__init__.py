"""Open files in format 1, which names classes by the modules they had then, and holds their attributes.

`pickle.load` and `joblib.load` take no unpickler of ours. So the old modules are put in `sys.modules`, with
today's classes under the old names, and those classes learn to read their old attributes.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

from tohm_models import densities
from tohm_models._base.results import FitResultsWrapper
from tohm_models._base.vuong import VuongTest
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.models import BreakpointGLM, BreakpointLogit, BreakpointOLS
from tohm_models._breaks.results.predict import Prediction
from tohm_models._breaks.results.results import BreakpointResults
from tohm_models._comparison.results import RegressionComparison
from tohm_models._data.axis import Axis
from tohm_models._data.formula import Formula
from tohm_models._data.rows import Rows
from tohm_models._display.tables import FrameSummary, Summary, Table
from tohm_models._global_test import storage
from tohm_models._global_test.diagnostics import Diagnostics
from tohm_models._global_test.results import TOHMResults
from tohm_models._inference import laws
from tohm_models._legacy import constructors, tables, upgrades, wrapped  # noqa: F401
from tohm_models._legacy.upgrades import State, Upgrade, keeping
from tohm_models._mixture.comparison import MixtureComparison
from tohm_models._mixture.data.inputs import MixtureInputs
from tohm_models._mixture.models import BumpMixture, NonNestedMixture
from tohm_models._mixture.results.results import MixtureResults
from tohm_models._numerics.quadrature import Domain
from tohm_models._stored import Stored
from tohm_models._stored.functions import PickledFunction

# All that format 1 names, by its module then.
_OLD_MODULES: dict[str, list[Any]] = {
    "_inference.diagnostics": [Diagnostics],
    "_inference.laws": [laws.Chi2, laws.ChiBar2, laws.F, laws.Normal, laws.T],
    "_inference.results": [TOHMResults],
    "_inference.storage": [storage.from_plain],
    "_models.axis": [Axis],
    "_models.breakpoints": [BreakpointGLM, BreakpointLogit, BreakpointOLS],
    "_models.bump": [BumpMixture],
    "_models.formula": [Formula],
    "_models.mixture_inputs": [MixtureInputs],
    "_models.mixture_results": [MixtureResults],
    "_models.nonnested": [MixtureComparison, NonNestedMixture],
    "_models.pickling": [
        tables.restore_categories,
        tables.restore_frame,
        tables.restore_index,
        tables.restore_levels,
        tables.restore_series,
    ],
    "_models.prediction": [Prediction],
    "_models.regression_inputs": [BreakInputs],
    "_models.regression_results": [BreakpointResults],
    "_models.results": [FitResultsWrapper],
    "_models.rivals": [RegressionComparison, VuongTest],
    "_models.rows": [Rows],
    "_numerics.quadrature": [Domain],
    "_portable": [PickledFunction],
    "_summary": [FrameSummary, Summary, Table],
    "densities._base": [densities.Density],
    "densities._peaks": [densities.BreitWigner, densities.GaussianBump],
    "densities._smooth": [
        densities.DarkMatter,
        densities.ExpPolynomial,
        densities.Exponential,
        densities.LogNormal,
        densities.PowerLaw,
    ],
    "densities._supplied": [densities.Custom, densities.FromScipy, densities.Template],
}
_OLD_NAMES = {BreakInputs: "RegressionInputs", PickledFunction: "Portable"}

# A class that is not here had no attributes, or reads its old ones as they are.
_UPGRADES: dict[type[Stored], Upgrade] = {
    Axis: keeping("name origin whole"),
    BreakInputs: upgrades.break_inputs,
    BreakpointGLM: upgrades.model,
    BreakpointLogit: upgrades.model,
    BreakpointOLS: upgrades.model,
    BreakpointResults: upgrades.break_results,
    BumpMixture: upgrades.model,
    Diagnostics: upgrades.diagnostics,
    Formula: keeping("text _engine _dates _variables _frame"),
    FrameSummary: upgrades.frame_summary,
    MixtureComparison: keeping("detection exclusion detection_level exclusion_level"),
    MixtureInputs: upgrades.mixture_inputs,
    MixtureResults: upgrades.mixture_results,
    NonNestedMixture: upgrades.model,
    PickledFunction: upgrades.function,
    Prediction: upgrades.prediction,
    RegressionComparison: keeping("vuong cox details warnings"),
    Rows: keeping("index labelled selected kept"),
    Summary: upgrades.summary,
    Table: keeping("_rows _header _title"),
    VuongTest: keeping("statistic statistic_aic statistic_bic"),
    densities.BreitWigner: keeping("width rel_width"),
    densities.Custom: upgrades.custom_density,
    densities.ExpPolynomial: keeping("degree"),
    densities.FromScipy: upgrades.scipy_density,
    densities.GaussianBump: keeping("width rel_width"),
    densities.Template: keeping("_heights _edges"),
    laws.Chi2: keeping("df"),
    laws.F: keeping("dfn dfd scale"),
    laws.T: keeping("df"),
}


def install() -> None:
    """Make format 1 readable by every loader, and accept the calls of earlier releases."""
    constructors.install()
    for path, members in _OLD_MODULES.items():
        module = _module(f"tohm_models.{path}")
        for member in members:
            vars(module).setdefault(_OLD_NAMES.get(member, member.__name__), member)
    for cls, upgrade in _UPGRADES.items():
        _teach(cls, upgrade)


def _module(name: str) -> ModuleType:
    """Return the module of that name, or a stub if there is none any more."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return sys.modules.setdefault(name, ModuleType(name))


def _teach(cls: type[Stored], upgrade: Upgrade) -> None:
    """Give `cls` the method to which pickle hands an object's attributes."""

    def set_state(self: Any, attributes: State) -> None:
        others = dict(attributes)
        try:
            state = upgrade(others)
        except KeyError:  # not format 1, but the attributes that a user attached to an object in format 2
            vars(self).update(attributes)
            return
        rebuilt = vars(cls._from_state(state))
        # Keep what the user attached to the object.
        attached = {name: value for name, value in others.items() if not hasattr(cls, name)}
        vars(self).update(attached | rebuilt)

    cls.__setstate__ = set_state  # type: ignore[attr-defined]
