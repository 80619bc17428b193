"""The input layer: users' tables, checked and lagged. It knows nothing of PyMC.

`build_design` takes the data through four stages, once each:

read
    `tables.aligned_rows`: one set of rows, and each row's group.
order
    `tables.row_order`, with `time`: what tells the time, and whether it runs forward.
check
    `tables.check_sample`: a `Table` of floats.
lag
    `design`, with `terms`: the modelled rows and their terms.
"""
