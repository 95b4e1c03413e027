"""The law of a year's count or of one loss, given its parameters. One file a family; no data, and no prior."""
