"""The user's data, read and checked.

Start at survival_data.py. Its constructors turn each argument into a `Column` (columns.py), and the columns into a
`Sample` (sample.py) of `Rows` (rows.py), on which the rest of the package works. tables/ reads files.
"""
