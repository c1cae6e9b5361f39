"""One estimator for each question. They take arrays and know nothing of files."""
