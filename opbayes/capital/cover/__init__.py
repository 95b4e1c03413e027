"""What a cap and insurance leave of one loss."""
