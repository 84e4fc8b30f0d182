"""One convex program over several futures that share their first step. It imports `site` and its `convex`."""
