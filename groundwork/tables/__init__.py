"""Tables in text files, as spreadsheets and loggers save them.

`numbers` and `cells` read any table. `points` and `records` read tables of coordinates.
"""
