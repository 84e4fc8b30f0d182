"""Pictures and text of a day. It imports `model`."""
