"""The former home of `words`."""  # TEMPORARY

from sweeps.reading.tokens import words as words  # TEMPORARY
