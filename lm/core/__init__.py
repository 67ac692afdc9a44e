"""The contract that every model keeps, and what is built from that contract alone."""
