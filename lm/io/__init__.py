"""Files: names, compression, encodings, lines, tables, atomic output and the native file."""
