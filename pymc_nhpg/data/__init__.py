"""The input layer: users' tables, checked and lagged. It knows nothing of PyMC.

`design.build_design` takes the data through four stages, once each:

read
    `rows`, with `containers` and `groups`: one set of rows, and each row's group.
order
    `order`, with `timeline`, `spellings` and `codes`: what tells the time, and if it runs forward.
check
    `checks`, with `values`, `categories`, `sizes` and `calendars`: a `table.Table` of floats.
lag
    `design`, with `terms`, `formulas`, `expressions` and `functions`: the modelled rows and
    their terms.
"""
