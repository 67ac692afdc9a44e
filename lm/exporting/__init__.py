"""Writing the files that other runtimes load."""
