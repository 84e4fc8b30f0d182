"""``V2GDispatch-v0``: bids and holds in, ordered ratios out. `pace` builds v1 on it. It imports `model` and `envs`."""
