"""What was measured: from records to a survey."""
