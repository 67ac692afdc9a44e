"""KenLM's binary files, in format version 5: reading, scoring in place, and writing."""
