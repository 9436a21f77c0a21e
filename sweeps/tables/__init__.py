"""Turn the tables that instruments and spreadsheets save into numbers.

A file is decoded by `text` or `workbook`, and split into rows of fields by `sheets` and `rows`.
`headings`, `columns`, `numerals`, `clocks` and `totals` interpret those fields for every kind of
table. `shear` reads a shear history on top of them, and `measured` a table of measurements.
"""
