"""The result of a fit, and what each of its methods computes."""
