"""Where days come from: presets, the January and frozen days, scenario files and seeds. It imports `model`."""
