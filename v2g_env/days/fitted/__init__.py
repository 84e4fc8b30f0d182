"""The presets whose prices, sun and load come from fitted seasonal generators. It imports `days` and `model`."""
