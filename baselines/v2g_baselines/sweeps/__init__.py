"""Running many days on many workers, and estimating from them. It imports no other folder of this package."""
