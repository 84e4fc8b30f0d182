"""Plumbing that knows nothing of cars: checks, files, compilation and imports. It imports no other folder."""
