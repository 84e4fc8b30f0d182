"""From a table to charging sessions: their times, energies and batteries. It imports `tables`."""
