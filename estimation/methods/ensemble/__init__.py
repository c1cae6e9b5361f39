"""Monte Carlo runs of the trackers and the bias test over one geometry (Beard 2006, §2.2.4)."""
