"""What prepares data for the kinds: templates, previews and added biases."""
