"""The descriptions of the parameters that the public functions of this folder share."""

from capsule._docstrings import with_descriptions
from sweeps.store.access.addresses import STORE_DESCRIPTION

documented = with_descriptions(
    STORE_DESCRIPTION,
    """
sweep : Sweep, str or path
    The sweep, or the path of a sweep file.
chunk_cells : int, optional
    The number of grid cells in a chunk, which is the work of one task. It counts only when the
    store is created or extended. By default a chunk takes between 0.7 and 2 s.
recompute : bool, default False
    Whether to discard the results that another version of this package has computed, and to
    compute them again.
progress : bool, default True
    Whether to show the progress.
verify : bool, optional
    With True, every chunk is read and checked for damage. With False, only the list of finished
    chunks is read. By default as much is checked as takes a second or two.
timeout : float, optional
    The longest time to wait, in s. By default there is no limit.
""",
)
