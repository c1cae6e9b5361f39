"""What a kind declares, and what several have in common."""
