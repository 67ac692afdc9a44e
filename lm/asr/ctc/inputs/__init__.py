"""LabelSymbols a recogniser's files, and matching its labels with its emissions."""
