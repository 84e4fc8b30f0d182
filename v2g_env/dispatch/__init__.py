"""The interface of ``V2GDispatch-v0``: bids and holds in, ordered ratios out. It imports `model` and `envs`."""
