"""The first pass of a recogniser that has already run: its n-best lists, in any format."""
