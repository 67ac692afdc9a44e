"""A whole build on the workers of a cluster.

A partition has a range of the n-grams in sorted order. So it is a run of rows in every level of the
trie, and the model is the partitions end to end. An n-gram's suffix lies elsewhere, so partitions
exchange three things along those links: continuation counts, each order's probabilities, and which
rows cut-offs must spare.
"""
