"""What every job runs on: compiled kernels, threads, memory budgets and spilling to disk."""
