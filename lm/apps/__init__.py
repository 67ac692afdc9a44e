"""Uses of models: predicting, generating, labelling and matching text, and mixing their files."""
