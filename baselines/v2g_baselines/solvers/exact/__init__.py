"""The dedicated solver: branch and bound over departures. It imports `solvers.problem`. See docs/solvers.md."""
