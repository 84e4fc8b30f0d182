"""The case study of arXiv:2512.15583, rerun on the public interface."""
