"""The mechanism ``menu``: each car that arrives buys a contract. It imports `solvers`."""
