"""Readers that turn what people type, and what instruments save, into numbers.

A value such as "4 um" or "0.5 * eta_out" passes through `tokens`, `expression` and `quantity`, with
`units` for the conversions.

A file is decoded by `text` or `workbook`, and split into rows of fields by `sheets` and `rows`.
`headings`, `columns`, `numerals`, `clocks` and `totals` interpret those fields for every kind of
table. `table` reads a shear history on top of them, and `measured` a table of measurements.
"""
