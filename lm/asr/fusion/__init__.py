"""Any language model in a beam search whose tokens are not the model's words."""
