"""`sojourn calibrate`: fits the overheads of `dag_execution` to recorded runs.

`runs` reads them, `fitting` fits and predicts, and `validation` says how far to trust that. `summary`, `page`
and `study` write the outcome.
"""
