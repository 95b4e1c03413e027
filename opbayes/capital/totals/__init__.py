"""Capital over several cells."""
