"""Turn the tables that instruments and spreadsheets save into numbers.

A file is opened by `text` or `sheets`, and split by `rows` into fields: the texts between two
separators, or in the cells of a spreadsheet. `blocks` finds the tables among those rows, and
`headings`, `columns` and `clocks` interpret their fields. `shear` reads a shear history on top of
them, and `sweeps.measurements` a table of measurements.
"""
