"""Each job turns a line of text into a lattice of candidates."""
