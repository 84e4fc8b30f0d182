"""From any file to columns of text, numbers and times. It imports `_support` alone."""
