"""Compiling, lanes and linear algebra, on plain arrays.

Time is the last axis of every array, so that loops over it vectorise.
"""
