"""The three sources: expert opinions, scenarios and industry data."""
