"""Speech recognition with language models: one workflow, and the first passes that feed it."""
