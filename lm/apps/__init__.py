"""What models are put to work on: predicting, generating, labelling and matching text."""
