"""From a table to one value for each interval of time: prices, sun and load. It imports `tables`."""
