"""Solvers, the noise model, nuisance terms, outliers and tests of fit."""
