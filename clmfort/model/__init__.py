"""The constrained linear model: cross-products, fitting and inference."""
