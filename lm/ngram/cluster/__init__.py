"""A whole build on the workers of a cluster.

An n-gram belongs to the partition of its first word, and a partition has a range of word ids. So
each is a run of rows in every level of the trie, and the model is the partitions end to end. All
n-grams with one context are together. Only an n-gram's suffix lies elsewhere, so partitions
exchange three things along those links: continuation counts, each order's probabilities, and which
rows cut-offs must spare.
"""
