"""Forward, backward and Viterbi passes, as pure functions of logits and log-densities.

With K states there are M = K (K - 1) moves, ordered 0->1, 0->2, 1->0, and so on.
"""
