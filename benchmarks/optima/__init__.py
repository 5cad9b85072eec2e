"""`Optimize` beside other optimisers."""
