"""The `refined` estimator: a posterior over profiles."""
