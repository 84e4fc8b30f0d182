"""Where days come from: presets, the January days, scenario files and seeds. It imports `model`."""
