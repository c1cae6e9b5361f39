"""What the methods share. Arrays in, frozen dataclasses out, in SI units and radians."""
