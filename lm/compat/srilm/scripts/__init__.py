"""The tools that SRILM ships as scripts."""
