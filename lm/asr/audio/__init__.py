"""From sound files to a first pass, with the recognisers of transformers."""
