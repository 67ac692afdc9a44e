"""The sorted arrays that hold counts and models, and looking n-grams up in them."""
