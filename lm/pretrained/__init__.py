"""Hugging Face models as `LanguageModel`s. They need the extra `hf`."""
