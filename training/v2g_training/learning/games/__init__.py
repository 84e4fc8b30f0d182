"""Learning beside a mechanism: drivers who report, and the menu's surcharge. It imports the rest of `learning`."""
