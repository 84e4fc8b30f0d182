"""The dedicated solver: branch and bound over departures. See docs/solvers.md."""
