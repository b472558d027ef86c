"""The rows, covariates and terms of a fit, and the encoding of new rows."""
