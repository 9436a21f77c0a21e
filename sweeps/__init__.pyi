from .analysis.against_store import Difference as Difference, diff as diff
from .analysis.against_theory import Comparison as Comparison, compare as compare
from .analysis.datasets import open_results as open_results
from .analysis.exporting import export as export
from .analysis.on_demand import lazy as lazy
from .analysis.widths import peak_widths as peak_widths
from .definition.sweep import Sweep as Sweep
from .definition.templates import example as example, new as new
from .errors import RunError as RunError, SweepError as SweepError, SweepWarning as SweepWarning
from .explaining.explanation import Explanation as Explanation, explain as explain
from .fitting import Fit as Fit
from .plotting import plot as plot
from .plotting.orbit import orbit as orbit
from .reproduction import Claim as Claim, reproduce as reproduce
from .service.job import (
    Job as Job,
    Status as Status,
    cancel as cancel,
    jobs as jobs,
    status as status,
    wait as wait,
)
from .service.running import run as run, submit as submit

__version__: str
