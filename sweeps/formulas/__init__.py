"""Turn what people type, such as "4 um" or "0.5 * eta_out", into numbers.

A text passes through `tokens`, `expression` and `quantity`, with `units` for the conversions.
"""
