"""Performance modelling with the process algebra PEPA. Start with `load` or `parse`.

The public interface is what this package and `pepaqn.queueing` export. Each name is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pepaqn.version import VERSION

if TYPE_CHECKING:
    from pepaqn.analysis.checking import Findings
    from pepaqn.analysis.markov_chain import MarkovChain
    from pepaqn.analysis.model import Model, load, parse
    from pepaqn.analysis.passage import PassageTime
    from pepaqn.analysis.plan import Plan
    from pepaqn.analysis.solution import Solution
    from pepaqn.analysis.transient import Trajectory
    from pepaqn.diagnostics import Diagnostic
    from pepaqn.errors import (
        ConvergenceError,
        DataError,
        LimitError,
        ModelError,
        NotApplicableError,
        PepaqnError,
        SolveError,
        UsageError,
    )
    from pepaqn.importing.importer import import_network
    from pepaqn.limits import Limits
    from pepaqn.output.diagrams.pictures import Picture, draw
    from pepaqn.output.export.formats import export
    from pepaqn.output.plots.figure import plot
    from pepaqn.output.report.page import report
    from pepaqn.runtime.executors import open_executor
    from pepaqn.studies.fit.study import Fit, fit
    from pepaqn.studies.optimize.study import Optimum, optimize
    from pepaqn.studies.sensitivity.study import Sensitivity, sensitivity
    from pepaqn.studies.stepping.stepper import Stepper
    from pepaqn.studies.sweep.study import Sweep, SweepInterrupted, sweep, sweep_variance
    from pepaqn.studies.variance.study import VarianceStudy, variance

__version__ = VERSION

_HOMES = {
    "analysis.checking": "Findings",
    "analysis.markov_chain": "MarkovChain",
    "analysis.model": "Model load parse",
    "analysis.passage": "PassageTime",
    "analysis.plan": "Plan",
    "analysis.solution": "Solution",
    "analysis.transient": "Trajectory",
    "diagnostics": "Diagnostic",
    "errors": "PepaqnError ModelError DataError UsageError SolveError LimitError ConvergenceError NotApplicableError",
    "runtime.executors": "open_executor",
    "importing.importer": "import_network",
    "limits": "Limits",
    "notebook": "load_ipython_extension",
    "output.export.formats": "export",
    "output.diagrams.pictures": "Picture draw",
    "output.plots.figure": "plot",
    "output.report.page": "report",
    "studies.fit.study": "Fit fit",
    "studies.optimize.study": "Optimum optimize",
    "studies.sensitivity.study": "Sensitivity sensitivity",
    "studies.stepping.stepper": "Stepper",
    "studies.sweep.study": "Sweep SweepInterrupted sweep sweep_variance",
    "studies.variance.study": "VarianceStudy variance",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

__all__ = [
    "ConvergenceError",
    "DataError",
    "Diagnostic",
    "Findings",
    "Fit",
    "LimitError",
    "Limits",
    "MarkovChain",
    "Model",
    "ModelError",
    "NotApplicableError",
    "Optimum",
    "PassageTime",
    "PepaqnError",
    "Picture",
    "Plan",
    "Sensitivity",
    "Solution",
    "SolveError",
    "Stepper",
    "Sweep",
    "SweepInterrupted",
    "Trajectory",
    "UsageError",
    "VarianceStudy",
    "draw",
    "export",
    "fit",
    "import_network",
    "load",
    "load_ipython_extension",
    "open_executor",
    "optimize",
    "parse",
    "plot",
    "report",
    "sensitivity",
    "sweep",
    "sweep_variance",
    "variance",
]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'pepaqn' has no attribute {name!r}")
    return getattr(import_module(f"pepaqn.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOME_OF)
