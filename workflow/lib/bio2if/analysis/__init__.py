"""What a model does: equilibria, bifurcations, firing and scores."""
