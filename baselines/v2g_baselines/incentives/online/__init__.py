"""``vcg-online``, the mechanism for cars that come unannounced. It imports `incentives`."""
