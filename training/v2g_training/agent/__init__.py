"""The trained agent: its features, network, allocation, policy and stored weights.

It imports no other folder of this package.
"""
