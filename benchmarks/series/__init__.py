"""Series: the accuracy of predicted curves, and what series cost."""
