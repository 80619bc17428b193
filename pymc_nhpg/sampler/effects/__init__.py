"""The moves of a model with group effects or smooths, with the states summed out.

To all other moves the effects are offsets. Here they move jointly with ``theta``.
"""
