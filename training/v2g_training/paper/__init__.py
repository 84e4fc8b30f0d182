"""The case study of arXiv:2512.15583, rerun. It imports `evaluation` and `pages`."""
