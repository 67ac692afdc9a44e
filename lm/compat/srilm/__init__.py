"""SRILM's command lines and reports, as a thin layer over our own estimator and models.

Written from SRILM's manual pages and from outputs that its users published.
"""
