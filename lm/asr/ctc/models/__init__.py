"""Any n-gram model, as the search reads it."""
