"""The interface of ``V2GDispatch-v1``: the site's power in, with bids for who gets it. It imports `dispatch`.

An observation lines up the `cars`, looks at the `outlook`, works out the `offers`, and writes the `view`. An action
then chooses the site's `totals`, and `powers` shares them among the cars.
"""
