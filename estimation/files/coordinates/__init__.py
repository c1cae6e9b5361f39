"""What a file's coordinates and angles are measured from, as far as that can be settled without its sensors.

The rest stays in the rows, for kinds/adapter: `epsg`, `azimuth_reference`, `heading_reference`, `equinox`.
"""
