"""A site within windows of departures as a convex program, and its interior-point method. It imports `site`."""
