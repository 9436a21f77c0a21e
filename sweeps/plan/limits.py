"""Limits on the size of a sweep.

Each lies above any real use. Its purpose is to turn a typing mistake, such as a wrong exponent,
into a quick refusal instead of a run that never ends or fills the memory.
"""

MAX_CELLS = 10**9  # in the grid
MAX_DIMENSION = 10**7  # values on one axis, cases or samples
MAX_CELL_STEPS = 10**10  # estimated for one grid cell; they would take about ten minutes
MAX_FILE_BYTES = 10**7  # of a sweep file
MAX_VARIABLES = 100  # in [variables]
MAX_HARMONICS = 1000  # of a waveform
MAX_CHUNKS = 10**5
MAX_CHUNK_CELLS = 2**18  # the arrays of a task then stay below 200 MB
