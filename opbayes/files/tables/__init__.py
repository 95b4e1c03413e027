"""Tables as people save them: from bytes to columns of numbers, dates and cell names."""
