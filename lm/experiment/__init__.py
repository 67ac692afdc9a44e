"""One TOML file in, one folder of models and results out."""
