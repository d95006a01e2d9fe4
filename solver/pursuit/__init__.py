"""The paper's two algorithms, which fit a subspace of modes."""
