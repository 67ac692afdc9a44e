"""KenLM's command lines and reports, as a thin layer over our own estimator and binary files.

Written from what KenLM's programs print and write.
"""
