"""Tables in text files, as spreadsheets and loggers save them.

`numbers`, `dates` and `cells` read any table. `points` and `records` read tables of coordinates,
and `logs` tables of values in time.
"""
