"""Limits on a sweep. Each lies above real use, and is there to turn a slip into a quick refusal."""

MAX_CELLS = 10**9
MAX_DIMENSION = 10**7  # values on one axis, cases or samples
MAX_CELL_STEPS = 10**10  # as estimated; about ten minutes of a full core
MAX_FILE_BYTES = 10**7
MAX_VARIABLES = 100
MAX_HARMONICS = 1000
MAX_CHUNKS = 10**5
MAX_CHUNK_CELLS = 2**18  # a task's arrays then stay below 200 MB
