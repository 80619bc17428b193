"""The sampler's moves, as functions of a target, a draw and a generator. They know no PyMC.

Each changes its ``Draw`` in place and leaves the posterior invariant.
"""
