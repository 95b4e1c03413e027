"""Second routes to a cell's capital and cover, to the totals, and to the standardised approach."""
