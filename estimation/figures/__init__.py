"""What the kinds' figures and tables are made of."""
