"""A site's best mix by column generation, for the mixes' tree. It imports `convex` and the site's pricing."""
