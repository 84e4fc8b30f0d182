"""The trained agent: its features, network, policy and stored weights. It imports no other folder of this package."""
