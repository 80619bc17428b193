"""The input layer: users' tables, checked and lagged. It knows nothing of PyMC.

The sample, new rows and simulations go through the same stages, once each:

convert
    `tables.aligned_rows`, `tables.groups`: pandas objects on one set of rows, and each row's group.
order
    `tables.row_order`, with `time`: what tells the time, and whether it runs forward.
read
    `tables.read_table`: a `Table` of floats.
lag
    `design`, with `terms`: the modelled rows and their terms.
"""
